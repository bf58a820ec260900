"""WFDB records: the header, the samples and the annotations."""
