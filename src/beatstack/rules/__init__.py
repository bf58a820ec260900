"""What the Snakefile and rules/ call. Nothing beneath this package knows Snakemake."""
