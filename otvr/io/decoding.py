"""Turns the many ways in which decoders complain into one error."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from .picture import FileContentError


@contextmanager
def decoding(name: object, kind: str) -> Iterator[None]:
    """Report any failure of a decoder in the block as a damaged file."""
    thread = threading.get_ident()
    faults: list[str] = []

    def hold_back(record: logging.LogRecord) -> bool:
        if threading.get_ident() != thread:
            return True
        # tifffile logs a broken chain of pages and carries on with those it found.
        message = record.getMessage()
        if any(sign in message for sign in _LOST_PAGES):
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


_LOST_PAGES = (
    "invalid page offset",
    "invalid offset to first page",
    "corrupted tag list",
    "corrupted file",
    "frames. Missing data are zeroed",
)
