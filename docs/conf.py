"""Sphinx's settings for the manual. `make docs` builds the site, which works offline."""

import sys
from pathlib import Path

import qrepeater

sys.path.insert(0, str(Path(__file__).parent / "_site"))

project = "qrepeater"
release = qrepeater.__version__

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",
    "docstrings",
    "generated",
]

myst_enable_extensions = ["deflist", "dollarmath"]
myst_heading_anchors = 4
smartquotes_action = "D"  # Dashes only: the quotes in docstrings are those of Python strings.

nb_execution_mode = "force"
nb_execution_timeout = 600
nb_execution_raise_on_error = True
nb_merge_streams = True

default_role = "py:obj"  # A name in backticks is code, and a link if it is public.
autodoc_typehints = "none"
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"qrepeater {release}"
html_static_path = ["_site/static"]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_copyright = False
