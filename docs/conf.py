"""Sphinx's settings. scripts/site builds the manual with them."""

from gnuradio import zakotfs

project, release = "gr-zakotfs", zakotfs.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "code"  # docstrings put code between single backticks
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
html_show_copyright = False
html_theme_options = {"page_width": "1200px", "body_max_width": "none", "fixed_sidebar": False}
