"""What `beatstack run` puts around Snakemake: its arguments, its log and progress bars."""
