"""A gallery cell that ends on the name of a figure shows it, as a notebook does.

The gallery finds figures through pyplot, which does not know those of `otvr.plot`.
"""

from typing import Any

from matplotlib.figure import Figure
from sphinx_gallery.scrapers import figure_rst


def scrape(block: tuple[str, str, int], script: dict[str, Any], gallery: dict[str, Any]) -> str:
    last_line = block[1].rstrip().rpartition("\n")[2]
    figure = script["example_globals"].get(last_line.partition("#")[0].rstrip())
    if not isinstance(figure, Figure) or figure.canvas.manager is not None:
        return ""
    path = next(script["image_path_iterator"])
    figure.savefig(path, dpi=100)
    return figure_rst([path], gallery["src_dir"])
