"""The report in a real browser."""

from contextlib import contextmanager

import pytest
from playwright.sync_api import expect
from railcliques.transforms.results.pictures.report import page as report

from tests import oracle
from tests.browser import launched_browser
from tests.effort import only_long
from tests.timetables import DAY, write_feed
from tests.transforms.results.pictures.test_map import POSITIONS, located_feed

HOSTILE = ["</script><b>", 'Zürich & "HB"', "__proto__"]
BARS, LINES = "#schema .allocations_marks path", "#schema .targets_marks line"


pytestmark = pytest.mark.xdist_group("report")  # so that one browser serves all


@pytest.fixture(scope="module")
def browser():
    with launched_browser() as launched:
        yield launched


@pytest.fixture
def opened(browser, cli, tmp_path):
    @contextmanager
    def open_report(run, *options):
        assert cli("report", run.folder, tmp_path / "report.html", *options).status == 0
        with browser.new_page() as page:
            complaints, requests = [], []
            page.on("console", lambda message: complaints.append(message.text))
            page.on("pageerror", lambda error: complaints.append(error.message))
            page.on("request", lambda request: requests.append(request.url))
            page.goto((tmp_path / "report.html").as_uri())
            page.wait_for_selector("#load svg")
            page.wait_for_selector(BARS, state="attached")
            yield page
        assert complaints == []
        assert requests == [(tmp_path / "report.html").as_uri()]

    return open_report


def lit_by_each_line(page):
    page.locator("#schema").scroll_into_view_if_needed()
    counts = []
    for line in page.locator(LINES).all():
        box = line.bounding_box()
        page.mouse.move(box["x"] + box["width"] / 2, box["y"] + 20)
        page.wait_for_selector(f'{BARS}[opacity="0.12"]', state="attached")
        counts.append(page.locator(f'{BARS}[opacity="1"]').count())
        page.mouse.move(0, 0)
        expect(page.locator(f'{BARS}[opacity="0.12"]')).to_have_count(0)
    return counts


def test_search_sort_choose_hover_and_zoom(opened, samples, publish):
    run = publish(samples / "station.csv")
    with opened(run) as page:
        expect(page.locator("h1")).to_have_text("6 conflicts in the timetable as planned")
        expect(page.locator("#no-map")).to_contain_text("no place with a position")
        page.fill("#search", "platform")
        page.click("[data-column='0']")
        expect(page.locator("#rows button")).to_have_text([f"Platform {n}" for n in (1, 2, 3)])
        page.click("#rows >> text=Platform 2")
        expect(page.locator(BARS)).to_have_count(10)
        assert lit_by_each_line(page) == run.cliques.filter(resource="Platform 2")["size"].to_list()

        before = page.locator(BARS).first.get_attribute("d")
        page.locator("#schema svg").hover(position={"x": 300, "y": 8})
        page.mouse.wheel(0, -300)
        expect(page.locator(BARS).first).not_to_have_attribute("d", before)


@pytest.mark.parametrize("period", [None, "60ms"])
def test_hovering_follows_the_touching_rule_and_the_seam(period, opened, publish, tmp_path):
    spans = [(10, 20), (20, 30), (12, 28), (15, 15), (50, 70), (62, 66)]
    oracle.frame_of([("R", f"t{n}", "a", *s) for n, s in enumerate(spans)]).write_csv(
        tmp_path / "a.csv"
    )
    with opened(publish(tmp_path / "a.csv", touching="allow", period=period)) as page:
        # In the period, the allocation across the seam is two bars.
        assert lit_by_each_line(page) == ([3, 3, 2] if period else [3, 2, 2])


def test_names_stay_text(opened, publish, tmp_path):
    oracle.frame_of([(r, t, t, 0, 60_000) for r in HOSTILE for t in HOSTILE]).write_parquet(
        tmp_path / "a.parquet"
    )
    with opened(publish(tmp_path / "a.parquet")) as page:
        for name in HOSTILE:
            page.fill("#search", name)
            page.click("#rows button")
            expect(page.locator("#chosen")).to_have_text(name)
            expect(page.locator("#schema")).to_contain_text(name)
            expect(page.locator("#load")).to_contain_text(name)
        page.click("#encounters [data-diagram]")
        expect(page.locator("#diagram")).to_contain_text(HOSTILE[0])
        expect(page.locator("b")).to_have_count(0)


@only_long
def test_a_page_that_cannot_hold_all_says_how_to_plot_the_rest(
    opened, samples, publish, monkeypatch
):
    monkeypatch.setattr(report, "MAX_SCHEMAS", 2)
    with opened(publish(samples / "station.csv")) as page:
        expect(page.locator("#left-out")).to_contain_text("13 of the 13 resources and draws 2")
        page.click("#rows >> text=East switches north")
        expect(page.locator("#caption")).to_contain_text(
            "railcliques plot OUT 'East switches north'"
        )


def test_a_timetable_day_shows_changes_and_what_was_left_out(opened, samples, tmp_path):
    import railcliques

    for day in ("2026-01-05", "2026-01-06"):
        railcliques.run(samples / "gtfs", tmp_path / "out", use_prefect=False, date=day)
    with opened(railcliques.open_run(tmp_path / "out")) as page:
        expect(page.locator("#changes")).to_contain_text("Trains that went (1): S3")
        expect(page.locator("#left-out")).to_contain_text("trips of other modes than rail: 1")


def test_an_encounter_opens_in_the_diagram(opened, samples, publish, cli, tmp_path):
    infrastructure = samples / "coast/infrastructure.toml"
    settings = {"date": "2026-01-05", "headway": "2m", "shifts": "-3m:6m:1m"}
    run = publish(samples / "coast/gtfs", infrastructure=infrastructure, **settings)
    rows = "#encounters tbody tr:visible"
    with opened(run) as page:
        expect(page.locator("#diagram-title")).to_have_text("R 101 (07:34 Harbour to Riverside)")
        expect(page.locator(rows)).to_have_count(3)
        page.click("#encounters [data-more]")
        expect(page.locator(rows)).to_have_count(4)
        page.fill("#find", "ic 22")
        page.click(f"{rows} [data-diagram]")
        expect(page.locator("#diagram-caption")).to_contain_text("IC 22 (08:48 Upton to Harbour)")
        expect(page.locator("#diagram .conflicts_marks path")).to_have_count(2)
        for text in ("sandy bay <> up", "SAN <> UPT"):
            page.fill("#search", text)
            expect(page.locator("#rows button")).to_have_text(["Sandy Bay <> Upton"])

    cli("solve", run.folder, "--selection", selection := tmp_path / "s.csv")
    selection.write_text(selection.read_text().replace("102@2026-01-05,planned +0s\n", ""))
    with opened(run, "--selection", selection) as page:
        expect(page.locator("h1")).to_have_text("No conflicts in the selection, 5 as planned")
        expect(page.locator("#selection")).to_contain_text("trains moved, by 14m in all")
        expect(page.locator("#dropped")).to_contain_text("R 102 (07:36 Riverside to Harbour)")
        page.click("#moved button")
        expect(page.locator("#diagram .runs_marks [stroke-dasharray='4,3']")).not_to_have_count(0)


def test_a_schema_opens_at_its_first_conflict(opened, publish, tmp_path):
    minutes = [*range(0, 1440, 10), 841, 1201]
    rows = [("R", f"t{at}", "a", at * 60_000, (at + 2) * 60_000) for at in minutes]
    oracle.frame_of(rows).write_csv(tmp_path / "a.csv")
    with opened(publish(tmp_path / "a.csv")) as page:
        ticks = page.locator("#schema .role-axis-label text").all_text_contents()
        assert "13:30" < min(ticks) < "14:01" < max(ticks) < "14:30"


def test_the_map_and_the_lists_tell_excused_conflicts_from_new_ones(
    opened, publish, write, tmp_path
):
    trips = {"a": "A1 8:00, B1 8:10", "b": "A2 8:01, B2 8:11"}
    trips |= {"c": "B1 9:00, C1 9:10", "d": "B2 9:01, C2 9:11"}
    feed = located_feed(tmp_path / "feed", trips, POSITIONS, {"A": "<b>Ash</b>"})
    run = publish(feed, date=DAY, headway="2m", shifts="0s:30s:30s", trust_plan=True)
    rows = [f"{trip}@{DAY},planned +{30 * (trip == 'a')}s" for trip in trips]
    with opened(run, "--selection", write("s.csv", "\n".join(["train,assignment", *rows]))) as page:
        expect(page.locator("h1")).to_have_text("2 new conflicts in the selection, 2 excused")
        excused = page.locator("#selection tr", has_text="Excused").locator(".number")
        expect(excused).to_have_text(["4", "2"])
        expect(page.locator("#new-conflicts td.number")).to_have_text(["1m30s", "1m"] * 2)
        expect(page.locator("#excused .link")).to_have_text(["B > C entry", "B > C exit"])

        for marks, words in (("excused", "B to C"), ("conflicts", "<b>Ash</b> to B")):
            page.hover(f"#map .{marks}_marks path")
            expect(page.locator("#vg-tooltip-element h2")).to_have_text(words)
        expect(page.locator("#vg-tooltip-element td")).to_have_text(["Conflicts", "2"])
        expect(page.locator("b")).to_have_count(0)
        expect(page.locator("#map .names_marks text")).to_have_count(3)
        page.mouse.wheel(0, -1500)
        expect(page.locator("#map .names_marks text")).to_have_count(0)

        # One of the two trains has left this resource's only clique, but both have two bars.
        page.click("#rows >> text=B > C entry")
        expect(page.locator("#rows [aria-current] td").nth(3)).to_have_text("4")
        expect(page.locator(BARS)).to_have_count(4)
        assert lit_by_each_line(page) == [2]


def test_conflicts_of_other_days_get_one_line(publish, cli, tmp_path):
    # Yesterday's x and y run in today's first minutes, and conflict at both ends of the segment.
    trips = {"x": "A1 24:00, B1 24:10", "y": "A2 24:01, B2 24:11", "z": "A3 0:02, B3 0:12"}
    run = publish(write_feed(tmp_path / "feed", trips), date=DAY, headway="2m")
    assert cli("report", run.folder, page := tmp_path / "report.html").status == 0
    assert "Not counted: 2 planned conflicts between trains of days" in page.read_text("utf-8")
