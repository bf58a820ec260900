"""The chain in memory, for one record: no Snakemake, and no file written."""
