"""Solves a Dask array in overlapping tiles. `graph`, `outcome` and `pixels` need Dask."""
