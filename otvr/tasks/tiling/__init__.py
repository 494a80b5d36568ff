"""Solves a Dask array in overlapping tiles. Nothing imports its modules until one is given."""
