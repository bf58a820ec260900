"""Signals that are averaged on the heart's beats. A kind is one file, and a line in table.py."""
