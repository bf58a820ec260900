"""Recordings in, NetCDF out: readers, the downloader and the store."""
