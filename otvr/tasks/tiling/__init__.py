"""Solves a Dask array in overlapping tiles. `graph`, `survey`, `outcome` and `pixels` need Dask."""
