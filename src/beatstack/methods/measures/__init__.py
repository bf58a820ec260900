"""Boundaries, intervals and amplitudes of an average, each with its uncertainty."""
