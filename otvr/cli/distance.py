"""`otvr distance`."""
# ruff: noqa: B008 (Typer takes an option's description in the place of its default)

from pathlib import Path

from typer import Argument, Option

from .messages import tell, tell_json
from .options import JSON, OVERWRITE, option


def distance(
    a: Path = Argument(metavar="A", help="An image, .npy, .npz or text file."),
    b: Path = Argument(metavar="B", help="Another of the same shape."),
    metric: str = option("euclidean", "NAME", "euclidean (default) or cityblock."),
    normalize: bool = Option(False, "--normalize", help="Scale each to a mass of 1."),
    lam1: float | None = option(
        None, "X", "The price of creating mass, which allows unequal masses."
    ),
    lam2: float | None = option(None, "X", "With --lam1, the price of moving it. Default: 1."),
    tol: float = option(1e-3, "X", "The proven relative error. Default: 1e-3."),
    max_iter: int | None = option(None, "N", "Stop after this many iterations."),
    plot: Path | None = option(None, "FILE", "Write a picture of the flux."),
    json: bool = JSON,
    overwrite: bool = OVERWRITE,
) -> None:
    """Measure the earth mover's distance between two images.

    Prints the Wasserstein-1 distance in pixels times mass, or with --lam1 the
    Kantorovich-Rubinstein distance. Colours are averaged.

    \b
    Examples:
      otvr distance a.png b.png --normalize --plot flux.png
      otvr distance a.csv b.csv --lam1 10 --json
    """
    from otvr import kr_distance, wasserstein1
    from otvr.io.atomic import writing
    from otvr.io.files import read_intensity

    from .figures import check_figure

    if lam2 is not None and lam1 is None:
        raise ValueError("--lam2 belongs to the Kantorovich-Rubinstein distance. Give --lam1 too.")
    if normalize and lam1 is not None:
        raise ValueError("--normalize and --lam1 are two ways to treat unequal masses. Pass one.")
    if plot is not None:
        check_figure(plot, overwrite, a, b)
    f, g = read_intensity(a), read_intensity(b)
    if lam1 is None:
        result = wasserstein1(f, g, metric=metric, normalize=normalize, tol=tol, max_iter=max_iter)
    else:
        lam2 = 1.0 if lam2 is None else lam2
        result = kr_distance(f, g, lam1, lam2, metric=metric, tol=tol, max_iter=max_iter)
    if plot is not None:
        from otvr.plot import flux

        figure = flux(f, g, result.flux)
        figure.suptitle(f"distance {result.distance:.6g}")
        with writing(plot, overwrite) as draft:
            figure.savefig(draft)
    if json:
        figures = ("distance", "lower_bound", "converged", "iterations")
        tell_json({"a": str(a), "b": str(b)} | {k: getattr(result, k) for k in figures})
    else:
        tell(f"{result.distance:.7g}")
