"""TIFF through tifffile: plain, BigTIFF, ImageJ and OME."""

from .reading import read
from .writing import write

__all__ = ["read", "write"]
