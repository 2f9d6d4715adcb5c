"""The site's settings, for Sphinx."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))

project = html_title = "railcliques"
extensions = ["myst_parser", "sphinx.ext.autodoc", "generated"]
myst_heading_anchors = 3
default_role = "code"  # as the docstrings use backticks
add_module_names = False
html_theme = "furo"
html_show_copyright = False
