"""What runs the stages: settings, batches, fingerprints and provenance."""
