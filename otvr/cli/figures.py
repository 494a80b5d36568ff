"""The files that `--plot` writes."""

from pathlib import Path

from otvr.io.atomic import check_target
from otvr.io.replacing import check_replacement

_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".tif", ".tiff", ".webp", ".eps")


def check_figure_name(path: Path) -> None:
    if path.suffix.lower() not in _SUFFIXES:
        raise ValueError(f"The figure {path} must end in .png, .pdf, .svg or .jpg.")


def check_figure(path: Path, overwrite: bool, *inputs: Path) -> None:
    """Raise now if a figure cannot be written there, or would replace what it must not."""
    check_figure_name(path)
    check_target(path, overwrite)
    if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
        raise ValueError(f"The figure would be written over the input {path}.")
    check_replacement(path)
