"""The site's settings, for Sphinx."""

import re
import sys
from pathlib import Path
from typing import Any

sys.path.insert(0, str(Path(__file__).parent))

project = html_title = "railcliques"
extensions = ["myst_parser", "sphinx.ext.autodoc", "generated"]
myst_heading_anchors = 3
default_role = "code"  # as the docstrings use backticks
add_module_names = False
html_theme = "furo"
html_show_copyright = False

SUBJECTS = {
    "single track": ("reference/infrastructure", "Lines and sections"),
    "headway": ("reference/infrastructure", "What a train holds"),
    "lifted": ("algorithm", "Lifting"),
    "python api": ("reference/api", "Python"),
    "bottlenecks": ("reference/pictures", "Occupancy"),
}
"""The page and heading that the search puts first. Many pages use these words in passing."""


def setup(site: Any) -> None:
    def index_subjects(_site: Any, page: str, source: list[str]) -> None:
        for words, (own_page, heading) in SUBJECTS.items():
            if page == own_page:
                entry = f"```{{index}} !{words}\n```\n\n"
                source[0] = re.sub(rf"(?m)^(?=#+ {heading}$)", entry, source[0])

    site.connect("source-read", index_subjects)
