"""The report in a real browser."""

import pytest
from playwright.sync_api import expect
from railcliques.transforms.results.pictures import report

import railcliques
from tests import oracle
from tests.browser import chart, choose, every_view, fits_its_width, rows
from tests.pictures import all_text_of, marks, seconds, texts
from tests.timetables import DAY, write_feed
from tests.transforms.results.pictures.test_map import POSITIONS, located_feed

HOSTILE = ["</script><b>", 'Zürich & "HB"', "__proto__"]
BARS, LINES = "#chart .allocations_marks path", "#chart .targets_marks line"
PHONE = 375

pytestmark = pytest.mark.xdist_group("report")


@pytest.fixture
def coast(samples, publish):
    def call(**settings):
        known = {
            "date": DAY,
            "headway": "2m",
            "infrastructure": samples / "coast/infrastructure.toml",
        }
        return publish(samples / "coast/gtfs", **known, **settings)

    return call


def lit_by_each_line(page):
    page.locator("#chart").scroll_into_view_if_needed()
    counts = []
    for line in page.locator(LINES).all():
        box = line.bounding_box()
        page.mouse.move(box["x"] + box["width"] / 2, box["y"] + 20)
        page.wait_for_selector(f'{BARS}[opacity="0.12"]', state="attached")
        counts.append(page.locator(f'{BARS}[opacity="1"]').count())
        page.mouse.move(0, 0)
        expect(page.locator(f'{BARS}[opacity="0.12"]')).to_have_count(0)
    return counts


def ticks(page):
    return [tick.text for tick in marks(chart(page), "ticks")]


def test_search_sort_choose_hover_and_zoom(opened, samples, publish):
    run = publish(samples / "station.csv")
    with opened(run) as page:
        expect(page.locator("h1")).to_have_text("6 conflicts in the timetable as planned")
        expect(page.locator("#network")).to_be_hidden()
        page.fill("#search", "platform")
        for order in ((1, 2, 3), (3, 2, 1)):
            page.click("#found-resources [data-column='0']")
            expect(page.locator("#found-resources a")).to_have_text(
                [f"Platform {n}" for n in order]
            )
        page.click("#found-resources >> text=Platform 2")
        expect(page.locator(BARS)).to_have_count(10)
        assert lit_by_each_line(page) == run.cliques.filter(resource="Platform 2")["size"].to_list()

        at_first = ticks(page)
        page.locator("#chart").hover(position={"x": 800, "y": 8})
        page.mouse.wheel(0, -600)
        expect(page.locator("#chart .ticks_marks")).to_contain_text(":30")
        zoomed = ticks(page)
        page.mouse.down()
        page.mouse.move(100, 400, steps=5)
        page.mouse.up()
        assert at_first[0] < zoomed[0] < ticks(page)[0]
        page.click("#chart-tools >> text=Reset")
        assert ticks(page) == at_first


@pytest.mark.parametrize("period", [None, "60ms"])
def test_hovering_follows_the_touching_rule_and_the_seam(period, opened, publish, tmp_path):
    spans = [(10, 20), (20, 30), (12, 28), (15, 15), (50, 70), (62, 66)]
    oracle.frame_of([("R", f"t{n}", "a", *s) for n, s in enumerate(spans)]).write_csv(
        tmp_path / "a.csv"
    )
    with opened(publish(tmp_path / "a.csv", touching="allow", period=period)) as page:
        choose(page, "R", "resources")
        # In the period, the allocation across the seam is two bars.
        assert lit_by_each_line(page) == ([3, 3, 2] if period else [3, 2, 2])


def test_names_stay_text(opened, publish, tmp_path):
    oracle.frame_of([(r, t, t, 0, 60_000) for r in HOSTILE for t in HOSTILE]).write_parquet(
        tmp_path / "a.parquet"
    )
    with opened(publish(tmp_path / "a.parquet")) as page:
        for name in HOSTILE:
            for kind in ("resources", "trains"):
                choose(page, name, kind)
                expect(page.locator("#title")).to_have_text(name)
                expect(page.locator("#chart")).to_contain_text(name)
                expect(page.locator("b")).to_have_count(0)
            expect(page.locator("#bottlenecks")).to_contain_text(name)


def test_a_timetables_names_stay_text(opened, publish, write, tmp_path):
    names = {"A": "</script><b>", "B": '"><b>', "C": "<b>$& {{ 1 }}"}
    trips = {"<b>a": "A1 8:00, B1 8:10, C1 8:20", "<b>b": "A1 8:01, B1 8:11, C1 8:21"}
    feed = located_feed(tmp_path / "<b>feed", trips, POSITIONS, names)
    closures = write("c.csv", "resource,start,end\nB track 1,08:00,08:30")
    with opened(publish(feed, date=DAY, headway="2m", closures=closures)) as page:
        expect(page.locator("#disruptions")).to_contain_text('"><b> track 1 is closed')
        assert sorted(page.locator("#map text").all_text_contents()) == sorted(names.values())
        expect(page.locator("b")).to_have_count(0)
        shown = every_view(page)
        assert "&lt;b&gt;$&amp; {{ 1 }}" in shown
        assert "</b>" not in shown


def test_the_search_takes_plain_letters_and_tells_the_days_apart(opened, publish, tmp_path):
    names = {"A": "Skøyen", "B": "Łódź Kaliska", "C": "Cambridge", "D": "London Bridge"}
    trips = {"early": "A1 0:03, B1 0:10, C1 0:20, D1 0:30", "late": "A1 24:01, B1 24:08"}
    with opened(
        publish(located_feed(tmp_path / "feed", trips, POSITIONS, names), date=DAY)
    ) as page:
        expect(page.locator("header")).to_contain_text("2 trains, and 2 of other days")
        for text, found in {"skoyen": "A", "lodz": "B", "bridge": "DC"}.items():
            page.fill("#search", text)
            assert [row[0] for row in rows(page, "found-places")] == [names[at] for at in found]
        page.fill("#search", "to lodz")
        assert [row[0] for row in rows(page, "found-trains")] == [
            "late (00:01 Skøyen to Łódź Kaliska)",
            "late (00:01 Skøyen to Łódź Kaliska, of 2026-01-04)",
        ]


def test_a_page_that_cannot_hold_all_says_what_it_did_not_see(opened, coast, monkeypatch):
    monkeypatch.setattr(report, "MOST", report.MOST | {"train": 9, "bar": 40, "other bar": 0})
    with opened(coast(shifts="0s:1m:1m")) as page:
        page.fill("#search", "R 112")  # it meets nobody, so it gave way
        expect(page.locator("#unseen")).to_contain_text("No train, place or track has these words.")
        expect(page.locator("#unseen")).to_contain_text("lacks 3 of its 12 trains;")
        assert len(rows(page, "encounters")) == 3
        choose(page, "QUA > RIV exit", "resources")
        expect(page.locator("#lead")).to_contain_text("railcliques plot OUT 'QUA > RIV exit'")
        choose(page, "UPT track", "resources")
        expect(page.locator("#lead")).to_contain_text("has nothing that holds it")


def test_a_page_that_lacks_conflicts_counts_them_all_and_draws_the_first_encounter(
    opened, publish, monkeypatch, tmp_path
):
    # The series on S is listed before the earlier encounter on R.
    minutes = {"R": {"a": 0, "b": 1}, "S": {"c": 60, "d": 61, "e": 120, "f": 121}}
    held = [
        (resource, train, "x", at * 60_000, (at + 2) * 60_000)
        for resource, starts in minutes.items()
        for train, at in starts.items()
    ]
    oracle.frame_of(held).write_csv(tmp_path / "a.csv")
    most = {"conflict": 1, "encounter": 2, "bar": 4}
    monkeypatch.setattr(report, "MOST", report.MOST | most)
    with opened(publish(tmp_path / "a.csv")) as page:
        expect(page.locator("#title")).to_have_text("S, 01:01 to 01:02")
        assert len(marks(chart(page), "conflicts")) == 1
        expect(page.locator("#encounters h3")).to_have_text("2 of 3 encounters in the plan")
        page.fill("#search", "a")
        assert rows(page, "found-trains") == [["a", "1"]]
        page.fill("#search", "s")
        assert rows(page, "found-resources")[0][:2] == ["S", "2"]


def test_a_timetable_day_shows_changes_and_what_was_left_out(opened, samples, tmp_path):
    for day in ("2026-01-05", "2026-01-06"):
        railcliques.run(samples / "gtfs", tmp_path / "out", use_prefect=False, date=day)
    with opened(run := railcliques.open_run(tmp_path / "out")) as page:
        expect(page.locator("#changes")).to_contain_text("Trains that went (1): S3")
        expect(page.locator("#left-out")).to_contain_text("trips of other modes than rail: 1")
    assert str(samples) in " ".join(run.manifest.summary.notes)
    assert str(samples.parent) not in all_text_of(tmp_path / "report.html")


def test_an_encounter_opens_in_the_diagram(opened, coast, cli, tmp_path):
    run = coast(shifts="-3m:6m:1m")
    with opened(run) as page:
        expect(page.locator("#lead")).to_contain_text("R 101 (07:34 Harbour to Riverside) meets")
        assert (len(rows(page, "encounters")), len(rows(page, "its-series"))) == (3, 2)
        choose(page, "ic 22", "encounters")
        expect(page.locator("#caption")).to_contain_text("IC 22 (08:48 Upton to Harbour)")
        expect(page.locator("#chart .conflicts_marks path")).to_have_count(2)
        page.go_back()
        expect(page.locator("#title")).to_have_text("Quarry Halt > Riverside exit, 07:53 to 07:54")
        page.locator("#time").fill(str(run.clock.on_first_day(1000 * seconds("8:50"))))
        assert {"R 111", "IC 21"} <= {*texts(chart(page))} - {"R 101"}
        for text in ("sandy bay <> up", "SAN <> UPT"):
            page.fill("#search", text)
            expect(page.locator("#found-resources a")).to_have_text(["Sandy Bay <> Upton"])

    cli("solve", run.folder, "--selection", selection := tmp_path / "s.csv")
    selection.write_text(selection.read_text().replace("102@2026-01-05,planned +0s\n", ""))
    with opened(run, "--selection", selection) as page:
        expect(page.locator("h1")).to_have_text("No conflicts in the selection, 5 as planned")
        expect(page.locator("#outcome")).to_contain_text("trains changed, moved by 14m in all")
        expect(page.locator("#dropped")).to_contain_text("R 102 (07:36 Riverside to Harbour)")
        page.click("#moved a")
        expect(page.locator("#chart .runs_marks [stroke-dasharray='4,3']")).not_to_have_count(0)


def test_the_samples_first_encounter_has_both_trains_and_a_move_says_what_it_was(
    opened, samples, publish, cli, tmp_path
):
    run = publish(samples / "station.csv")
    cli("solve", run.folder, "--selection", selection := tmp_path / "s.csv")
    with opened(run, "--selection", selection) as page:
        assert {"IC 2", "RE 5"} <= {*texts(chart(page))}
        assert len(marks(chart(page), "conflicts")) == 2
        assert ["IC 2", "platform 2", "platform 3", "0s", "3"] in rows(page, "moved")
        assert rows(page, "moved")[0][::3] == ["RE 5", "2m"]
        page.click("#in_selection")
        assert marks(chart(page), "conflicts") == []


def test_a_changed_platform_stands_beside_the_planned_one(opened, publish, write, cli, tmp_path):
    trips = {"stays": "A1 8:00, B1 8:10-8:20, C1 8:30", "goes": "D1 8:05, B1 8:15-8:17, E1 8:25"}
    trips["other"] = "D1 9:05, B2 9:15-9:17, E1 9:25"
    railway = write("i.toml", '[places.B]\nalternatives = [["1", "2"]]')
    run = publish(write_feed(tmp_path / "feed", trips), date=DAY, infrastructure=railway)
    moved = run.assignments.filter(train=f"goes@{DAY}", is_planned=False)
    kept = run.assignments.filter(is_planned=True).join(moved, "train", "anti")
    kept.vstack(moved).select("train", "assignment").write_csv(selection := tmp_path / "s.csv")
    with opened(run, "--selection", selection, width=PHONE) as page:
        assert [row[1:3] for row in rows(page, "moved")] == [["B track 1", "B track 2"]]
        page.click("#moved a")
        expect(page.locator("#its-calls del")).to_have_text(["1"])
        page.click("#its-calls a:text-is('B')")
        assert [row[-1] for row in rows(page, "its-calls")] == ["2 1", "1", "2"]
        picture = chart(page)
        assert [name.text for name in marks(picture, "places")] == ["Track 1", "Track 2"]
        boxes = [
            (b[0].text.split(" on ")[1], b.get("stroke-dasharray"))
            for b in marks(picture, "blocking")
        ]
        assert {
            ("B track 1, 08:14:30 to 08:17:30", "4,3"),
            ("B track 2, 08:14:30 to 08:17:30", None),
        } < {*boxes}
        assert fits_its_width(page)


@pytest.mark.parametrize(
    ("source", "settings"),
    [
        *((f"tests/flows/format_{each}", None) for each in ("1", "2", "3", "3_searched")),
        ("data/coast/gtfs", {"date": DAY, "period": "60m", "window": "07:00-08:20"}),
        ("data/periodic.csv", {"period": "60m"}),
        ("data/valley.railml", {"date": DAY}),
        ("data/osrd", {}),
    ],
)
def test_every_kind_of_run_has_all_its_views(source, settings, opened, samples, publish):
    source = samples.parent / source
    run = railcliques.open_run(source) if settings is None else publish(source, **settings)
    with opened(run) as page:
        assert rows(page, "bottlenecks") != []
        assert "allocations_marks" in every_view(page)


def test_a_schema_opens_at_its_first_conflict(opened, publish, tmp_path):
    minutes = [*range(0, 1440, 10), 841, 1201]
    rows = [("R", f"t{at}", "a", at * 60_000, (at + 2) * 60_000) for at in minutes]
    oracle.frame_of(rows).write_csv(tmp_path / "a.csv")
    with opened(publish(tmp_path / "a.csv")) as page:
        choose(page, "R", "resources")
        assert "13:30" < min(ticks(page)) < "14:01" < max(ticks(page)) < "14:30"


def test_the_map_and_the_lists_tell_excused_conflicts_from_new_ones(
    opened, publish, write, tmp_path
):
    trips = {"a": "A1 8:00, B1 8:10", "b": "A2 8:01, B2 8:11"}
    trips |= {"c": "B1 9:00, C1 9:10", "d": "B2 9:01, C2 9:11"}
    feed = located_feed(tmp_path / "feed", trips, POSITIONS, {"A": "<b>Ash</b>"})
    run = publish(feed, date=DAY, headway="2m", shifts="0s:30s:30s", trust_plan=True)
    lines = [f"{trip}@{DAY},planned +{30 * (trip == 'a')}s" for trip in trips]
    with opened(
        run, "--selection", write("s.csv", "\n".join(["train,assignment", *lines]))
    ) as page:
        expect(page.locator("h1")).to_have_text("2 new conflicts in the selection, 2 excused")
        assert ["Excused conflicts", "4", "2"] in rows(page, "selection")
        expect(page.locator("#new-conflicts td.number")).to_have_text(["1m30s", "1m"] * 2)
        assert [row[0] for row in rows(page, "excused")] == ["B > C entry", "B > C exit"]
        for kind, words in (
            ("excused", "B \u2013 C: 2 excused"),
            ("conflicts", "Ash</b> \u2013 B: 2"),
        ):
            expect(page.locator(f"#map .{kind}_marks title")).to_contain_text(words)
        page.click("#map .conflicts_marks circle")
        expect(page.locator("#title")).to_have_text("<b>Ash</b> \u2013 B")
        expect(page.locator("b")).to_have_count(0)

        # One of the two trains has left this resource's only clique, but both have two bars.
        choose(page, "B > C entry", "resources")
        assert rows(page, "found-resources")[0][2] == "4"
        expect(page.locator(BARS)).to_have_count(4)
        assert lit_by_each_line(page) == [2]


def test_conflicts_of_other_days_get_one_line(publish, cli, tmp_path):
    # Yesterday's x and y run in today's first minutes, and conflict at both ends of the segment.
    trips = {"x": "A1 24:00, B1 24:10", "y": "A2 24:01, B2 24:11", "z": "A3 0:02, B3 0:12"}
    run = publish(write_feed(tmp_path / "feed", trips), date=DAY, headway="2m")
    assert cli("report", run.folder, page := tmp_path / "report.html").status == 0
    assert "Not counted: 2 planned conflicts between trains of days" in page.read_text("utf-8")


def test_a_country_fits_in_one_page_that_finds_every_train(opened, real_data, publish, tmp_path):
    run = publish(real_data / "cif/atoc-2020.zip", date="2020-03-21", headway="2m", lift=False)
    found = railcliques.check(run).conflicts
    with opened(run) as page:
        assert (tmp_path / "report.html").stat().st_size < 10_000_000
        expect(page.locator("#lacking")).to_have_count(0)
        trains = found["train"].append(found["other_train"]).value_counts().sort("count", "train")
        for train, count in [trains.row(at) for at in (0, len(trains) // 2, -1)]:
            choose(page, train, "trains")
            assert rows(page, "found-trains")[0][1] == str(count)
            assert marks(chart(page), "conflicts") != []

        choose(page, "purley", "places")
        purley = run.resources.filter(place="PURLEY", kind="platform")
        assert rows(page, "found-places")[0][:2] == [
            "PURLEY",
            str(len(found.join(purley, "resource"))),
        ]
        assert len(marks(chart(page), "places")) == len(purley)
        page.set_viewport_size({"width": PHONE, "height": 800})
        chart(page)
        assert fits_its_width(page)
    assert str(real_data.resolve()) not in all_text_of(tmp_path / "report.html")
