"""A job: it brings its records up to date in worker processes, and lets one fail alone."""
