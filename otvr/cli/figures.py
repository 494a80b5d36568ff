"""The files that `--plot` writes."""

from pathlib import Path

_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".tif", ".tiff", ".webp", ".eps")


def check_figure_name(path: Path) -> None:
    if path.suffix.lower() not in _SUFFIXES:
        raise ValueError(f"The figure {path} must end in .png, .pdf, .svg or .jpg.")
