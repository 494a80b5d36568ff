"""Runs a decoder, and turns the many ways in which it complains into one error."""

import logging
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from .picture import FileContentError, Picture, check_size

# tifffile logs a broken chain of pages and carries on with those it found.
_LOST_PAGES = re.compile(
    r"invalid (page offset|offset to first page)|corrupted (tag list|file)"
    r"|frames\. Missing data are zeroed"
)
_LOGGERS = ("tifffile", "imagecodecs", "nibabel.global")


@contextmanager
def decoding(name: object, kind: str) -> Iterator[None]:
    """Report any failure of a decoder in the block as a damaged file."""
    thread = threading.get_ident()
    faults: list[str] = []

    def hold_back(record: logging.LogRecord) -> bool:
        if threading.get_ident() != thread:
            return True
        if _LOST_PAGES.search(record.getMessage()):
            faults.append("pages are missing")
        return False

    loggers = [logging.getLogger(library) for library in _LOGGERS]
    for logger in loggers:
        logger.addFilter(hold_back)
    try:
        yield
        if faults:
            raise EOFError(faults[0])
    except (FileContentError, ImportError, MemoryError, Warning):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.filename is not None:
            raise
        reason = faults[0] if faults else " ".join(str(error).split()) or type(error).__name__
        raise FileContentError(f"{name} is a damaged or truncated {kind} file: {reason}") from error
    finally:
        for logger in loggers:
            logger.removeFilter(hold_back)


def load_picture(picture: Picture, path: object, box: tuple[slice, ...] | None = None) -> Picture:
    """Bring the pixels of a picture opened from `path` into memory, or only those in a box."""
    if box is None and isinstance(picture.pixels, np.ndarray):
        return picture
    key = box or (np.s_[:],) * len(picture.shape)
    spans = [range(n)[cut] for n, cut in zip(picture.shape, key, strict=True)]
    check_size(path, tuple(map(len, spans)), picture.samples)
    with decoding(path, "image"):
        loaded = replace(picture, pixels=np.asarray(picture.pixels[key]))
    if loaded.shape == picture.shape:
        return loaded
    corner = [(axis, span.start) for axis, span in zip(picture.axes, spans, strict=True)]
    return loaded.revised(lambda kind, value: kind.cropped(value, corner))
