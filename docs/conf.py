"""Sphinx settings. `make docs` builds the site, and runs every example on the way."""

import re
import sys
from pathlib import Path

from sphinx_gallery.sorting import ExplicitOrder

import otvr

sys.path.insert(0, str(Path(__file__).parent / "_extensions"))

project = html_title = "otvr"
release = otvr.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
    "sphinxcontrib.katex",
    "example_links",
    "model_catalogue",
]
exclude_patterns = ["_build"]
default_role = "literal"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

autodoc_inherit_docstrings = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"

html_theme = "furo"
html_show_copyright = False
html_static_path = ["_static"]

# KaTeX's own layout would fetch a style sheet and fonts. The browser lays out MathML by itself.
katex_options = 'output: "mathml"'
katex_css_path = "site.css"

opening = ["first_restoration.py", "deblur_and_inpaint.py", "choosing_a_model.py", "texture.py"]
opening += ["weights.py"]
scripts = Path(__file__).parents[1].glob("examples/*.py")
others = [script.name for script in scripts if script.name not in opening]
others.sort(key=lambda name: re.sub(r"\d+", lambda number: number[0].zfill(3), name))  # 9, then 10

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py$",
    "within_subsection_order": ExplicitOrder([*opening, *others]),
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": float("inf"),
    "show_signature": False,
    # A cell that ends on one of otvr's objects shows it, as a notebook does. No other type shows.
    "capture_repr": ("_repr_html_", "__repr__"),
    "ignore_repr_types": r"^(?!<class 'otvr\.)",
    "image_scrapers": ("returned_figures.scrape", "matplotlib"),
}
