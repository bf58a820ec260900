"""Do these records in worker processes, and let one fail alone."""
