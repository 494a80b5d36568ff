"""Turns a solver's pixelwise stages into fused, compiled sweeps."""
