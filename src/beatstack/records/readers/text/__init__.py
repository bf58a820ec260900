"""The parts of the delimited-text reader."""
