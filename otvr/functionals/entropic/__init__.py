"""Entropic transport on a grid, for the squared Euclidean cost, in memory linear in the pixels."""
