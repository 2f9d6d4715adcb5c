"""The manual as a site, in a real browser."""

import sys
from pathlib import Path

from tests.browser import launched_browser
from tests.processes import call

DOCS = Path(__file__).parents[1] / "docs"
OWN_PAGES = {
    "single track": "reference/infrastructure.html",
    "headway": "reference/infrastructure.html",
    "lifted": "algorithm.html",
    "Python API": "reference/api.html",
    "bottleneck": "reference/pictures.html",
}


def test_the_search_puts_a_subjects_own_page_first(tmp_path):
    with launched_browser() as browser:
        built = call([sys.executable, "-m", "sphinx", "-qW", str(DOCS), str(tmp_path)])
        assert built.returncode == 0, built.stderr
        page = browser.new_page()
        for words, own_page in OWN_PAGES.items():
            page.goto(f"{(tmp_path / 'search.html').as_uri()}?q={words}")
            first = page.locator("#search-results li a").first
            assert first.get_attribute("href").partition("#")[0] == own_page, words
