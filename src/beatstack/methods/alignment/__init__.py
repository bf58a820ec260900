"""Estimate the delay of each trial of an ensemble."""
