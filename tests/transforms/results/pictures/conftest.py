from contextlib import contextmanager

import pytest

from tests.browser import launched_browser


@pytest.fixture(scope="module")
def browser():
    with launched_browser() as launched:
        yield launched


@pytest.fixture
def opened(browser, cli, tmp_path):
    """A run's report in a real browser, which must neither complain nor ask the network."""

    @contextmanager
    def open_report(run, *options, width=1200):
        assert cli("report", run.folder, tmp_path / "report.html", *options).status == 0
        with browser.new_page(viewport={"width": width, "height": 900}) as page:
            complaints, requests = [], []
            page.on("console", lambda message: complaints.append(message.text))
            page.on("pageerror", lambda error: complaints.append(error.message))
            page.on("request", lambda request: requests.append(request.url))
            page.goto((tmp_path / "report.html").as_uri())
            page.wait_for_selector("#opening", state="detached")
            yield page
        assert complaints == []
        assert [url for url in requests if url[:5] != "data:"] == [
            (tmp_path / "report.html").as_uri()
        ]

    return open_report
