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

    loggers = [logging.getLogger(library) for library in ("tifffile", "imagecodecs")]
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
        reason = faults[0] if faults else str(error) or type(error).__name__
        raise FileContentError(f"{name} is a damaged or truncated {kind} file: {reason}") from error
    finally:
        for logger in loggers:
            logger.removeFilter(hold_back)


def load_picture(picture: Picture, path: object) -> Picture:
    """Bring the pixels of a picture opened from `path` into memory."""
    if isinstance(picture.pixels, np.ndarray):
        return picture
    check_size(path, picture.shape, picture.samples)
    with decoding(path, "image"):
        return replace(picture, pixels=np.asarray(picture.pixels[(np.s_[:],) * len(picture.shape)]))
