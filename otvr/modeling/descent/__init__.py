"""Solves a problem that is not a sum of convex functions of affine maps, by a series that are."""
