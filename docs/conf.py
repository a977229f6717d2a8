"""Settings for ``make docs``."""

from smre_cli import __version__

project = "smre"
release = __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
highlight_language = "none"
napoleon_use_rtype = False
autodoc_typehints = "none"
html_theme = "furo"
html_title = f"smre {release}"
html_show_copyright = False
