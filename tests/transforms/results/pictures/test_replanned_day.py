"""The report and the diagram of a disruption."""

from xml.etree import ElementTree

import pytest
from playwright.sync_api import expect

from tests.browser import chart, fits_its_width, rows
from tests.pictures import corners, seconds, shaded, texts
from tests.timetables import DAY

CLOSED = '[[closed]]\nbetween = ["Quarry Halt", "Riverside"]\nstart = "08:10"\nend = "08:22"'

pytestmark = pytest.mark.xdist_group("search")  # so that only one worker compiles it


@pytest.mark.parametrize(
    ("setting", "file", "content"),
    [
        ("disruptions", "d.toml", CLOSED),
        ("closures", "c.csv", "resource,start,end\nQUA > RIV entry,08:10,08:22"),
    ],
    ids=["disruptions", "closures"],
)
def test_it_says_what_is_closed_and_who_waits_for_whom(
    setting, file, content, opened, samples, publish, write, cli, tmp_path
):
    known = {"date": DAY, "headway": "2m", "infrastructure": samples / "coast/infrastructure.toml"}
    given = {setting: write(file, content), "trust_plan": True, "waits": "30m"}
    run = publish(samples / "coast/gtfs", **known, **given)
    cli("solve", run.folder, "--selection", selection := tmp_path / "s.csv")
    closed = {("Quarry Halt", "Riverside", "08:10", "08:22")}
    with opened(run, "--selection", selection, width=375) as page:
        expect(page.locator("header #disruptions")).to_contain_text("closed from 08:10 to 08:22")
        assert shaded(chart(page)) == closed
        assert "R 103" in texts(chart(page))
        first, *others = rows(page, "waits")
        assert first[:4] == [
            "R 103 (08:04 Harbour to Upton)",
            "Quarry Halt",
            "08:17 to 08:22",
            "5m",
        ]
        assert "opens" in first[4]
        assert others[0][4].startswith("for R 103")
        assert fits_its_width(page)
        page.click("#waits >> text=08:17 to 08:22")
        stands = [at for place, at in corners(chart(page)) if place == "Quarry Halt"]
        assert max(stands) == pytest.approx(seconds("8:22"), abs=3)

    options = ("--train", "R 103", "--selection", selection)
    cli("diagram", run.folder, tmp_path / "d.svg", *options)
    assert shaded(ElementTree.parse(tmp_path / "d.svg")) == closed
