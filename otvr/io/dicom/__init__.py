"""DICOM through pydicom: one file, or the series in a folder."""

from .reading import read

__all__ = ["read"]
