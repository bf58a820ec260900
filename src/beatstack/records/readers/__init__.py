"""The readers. Their table is in formats.py, so that importing one module here loads no other."""
