"""Solves a Dask array in overlapping tiles. Import no module here: some of them need Dask."""
