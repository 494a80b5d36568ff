"""`otvr distance`."""

from pathlib import Path
from typing import Any

import otvr
from otvr.io.atomic import writing
from otvr.io.files import read_intensity

from .figures import check_figure
from .messages import tell, tell_json


def measure(
    first: Path,
    second: Path,
    keywords: dict[str, Any],
    normalize: bool,
    plot: Path | None,
    json: bool,
    overwrite: bool,
) -> None:
    keywords = {name: value for name, value in keywords.items() if value is not None}
    if "lam2" in keywords and "lam1" not in keywords:
        raise ValueError("--lam2 belongs to the Kantorovich-Rubinstein distance. Give --lam1 too.")
    if normalize and "lam1" in keywords:
        raise ValueError("--normalize and --lam1 are two ways to treat unequal masses. Pass one.")
    if plot is not None:
        check_figure(plot, overwrite, first, second)
    a, b = read_intensity(first), read_intensity(second)
    if "lam1" in keywords:
        result = otvr.kr_distance(a, b, **keywords)
    else:
        result = otvr.wasserstein1(a, b, normalize=normalize, **keywords)
    if plot is not None:
        from otvr.plot import flux

        figure = flux(a, b, result.flux)
        figure.suptitle(f"distance {result.distance:.6g}")
        with writing(plot, overwrite) as draft:
            figure.savefig(draft)
    if not json:
        tell(f"{result.distance:.7g}")
        return
    figures = ("distance", "lower_bound", "converged", "iterations")
    tell_json({"a": str(first), "b": str(second)} | {k: getattr(result, k) for k in figures})
