"""Chromium, kept from the network."""

import os
import re
import shutil
from contextlib import contextmanager
from xml.etree import ElementTree

import pytest
from playwright.sync_api import sync_playwright

_OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


@contextmanager
def launched_browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium and not os.environ.get("CI"):
        pytest.skip("Chromium is not on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=_OFFLINE)


def choose(page, text, kind):
    """Find something by the page's search, and open the first hit of its kind."""
    page.fill("#search", text)
    page.locator(f"#found-{kind} tbody a").first.click()


def rows(page, table):
    """Each as the texts of its cells."""
    cells = "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
    return page.locator(f"#{table} tbody tr").evaluate_all(cells)


def chart(page):
    """As `tests.pictures` reads it, once a move has been drawn."""
    page.evaluate("new Promise(requestAnimationFrame)")
    return ElementTree.fromstring(page.inner_html("#chart").replace("&nbsp;", " "))


def every_view(page):
    """The markup of a dozen views of each kind, none of which may show a missing value."""
    shown = page.evaluate(
        """() => Object.keys(VIEWS).flatMap(name => run[name].slice(0, 12).map(row => {
            showView(row);
            return document.getElementById("detail").innerHTML;
        })).join("")"""
    )
    assert re.findall(r".{0,40}(?:NaN|undefined|null|Infinity|\[object).{0,20}", shown) == []
    return shown


def fits_its_width(page):
    """Nothing sticks out, and no cell is so narrow that its words break up."""
    return page.evaluate(
        """() => document.documentElement.scrollWidth <= innerWidth
        && [...document.querySelectorAll("td")].every(cell =>
            !cell.checkVisibility() || cell.offsetHeight < 50
            || cell.offsetWidth > innerWidth / 3)"""
    )
