"""Image files in, arrays out, and back again without loss."""

from .files import read_image, write_image

__all__ = ["read_image", "write_image"]
