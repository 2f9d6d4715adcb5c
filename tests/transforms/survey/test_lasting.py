"""A second survey learns anew what nobody corrected, and one that no longer fits says so."""

import shutil
from pathlib import Path

import pytest

from tests.timetables import DAY, planned_conflicts, write_feed

TWO_MINUTES = ("--headway", "2m")
OLD_FILE = Path(__file__).with_name("surveyed_by_0.3.toml")


def hourly(hours, **trips):
    return {f"{n}{h}": calls.replace("h", str(h)) for n, calls in trips.items() for h in hours}


BESIDE = hourly([8, 9], a="A h:00, B h:05", b="A h:00:20, B h:05:20")
APART = hourly([8, 9], a="A h:00, B h:05", b="A h:10, B h:15")
CLOSE = hourly([8, 9], c="C h:00, D1 h:10", d="E h:00, D1 h:10:40")


def by_letter(trips):
    return {trip: trip[0] for trip in trips}


@pytest.fixture
def again(survey, write):
    def call(text, trips):
        return survey(trips, "--infrastructure", write("first.toml", text), routes=by_letter(trips))

    return call


@pytest.fixture
def first(survey, tmp_path):
    text, values = survey(BESIDE | CLOSE, *TWO_MINUTES, routes=by_letter(BESIDE | CLOSE))
    assert values.keys() == {"headway", "segments", "places", "survey"}
    (tmp_path / "railway.toml").unlink()
    return text


@pytest.mark.parametrize(
    "saved", [str, lambda text: text.replace("\n", "\r\n").replace(" = ", "=")]
)
def test_what_nobody_corrected_is_learned_anew(saved, first, again):
    _, values = again(saved(first), APART | CLOSE)
    assert (values["headway"], "segments" in values, "places" in values) == ("2m", False, True)


def test_the_same_days_give_the_same_file(first, again):
    assert again(first, BESIDE | CLOSE)[0] == first


@pytest.mark.parametrize(
    "corrected",
    [
        lambda text: text.replace('route = "b"', 'route = ["b", "x"]'),
        lambda text: text.replace("# A > B\n", "# A > B\n# True, says the network statement.\n"),
        lambda text: text.replace("[[segments]]", "[[segments]]  # checked"),
    ],
)
def test_what_somebody_corrected_or_vouched_for_stays_for_good(corrected, first, again, tmp_path):
    [entry] = (block for block in corrected(first).split("\n\n") if "[[segments]]" in block)
    second, _ = again(corrected(first), APART | CLOSE)
    (tmp_path / "railway.toml").unlink()
    assert entry in second
    assert entry in again(second, APART | CLOSE)[0]


def test_what_somebody_deleted_stays_away(first, again, tmp_path):
    blocks = first.split("\n\n")
    second, values = again(
        "\n\n".join(b for b in blocks if "[[segments]]" not in b), BESIDE | CLOSE
    )
    (tmp_path / "railway.toml").unlink()
    assert "segments" not in values | again(second, BESIDE | CLOSE)[1]


def test_remarks_between_the_entries_stay(first, again):
    remarks = ["# at the top", "# in between", "# at the end", "# in the list"]
    text = first.replace("\n\n# A > B", "\n\n# in between\n\n# A > B")
    text = f"# at the top\n{text}# at the end\n".replace("[survey]\n", "[survey]\n# in the list\n")
    second, values = again(text, APART | CLOSE)
    assert ([second.count(remark) for remark in remarks], "segments" in values) == ([1] * 4, False)


def test_a_value_that_was_added_to_ones_own_table_is_learned_anew(survey, again, tmp_path):
    text, values = again('[places.D]\nmin_turn = "4m"\n', CLOSE)
    assert values["places"]["D"] == {"min_turn": "4m", "setup": "20s", "release": "20s"}
    quiet = {"c": "C 8:00, D1 8:10"}
    assert again(text, quiet)[1]["places"]["D"] == {"min_turn": "4m"}
    (tmp_path / "railway.toml").unlink()
    own = again(text.replace('setup = "20s"', 'setup = "5s"'), quiet)[1]["places"]["D"]
    assert own == {"min_turn": "4m", "setup": "5s", "release": "20s"}


def test_another_railway_keeps_its_entries(first, again):
    _, values = again(first, APART)
    assert ("segments" in values, list(values["places"])) == (False, ["D"])


def test_a_correction_is_never_overwritten(first, cli, write, tmp_path):
    feed = write_feed(tmp_path / "feed", APART)
    deleted = "\n\n".join(block for block in first.split("\n\n") if "[[segments]]" not in block)
    for text, status in ((first + "# mine", 2), (deleted, 2), ("no TOML", 2), (first, 0)):
        result = cli("survey", feed, "--date", DAY, "--out", file := write("r.toml", text))
        assert (result.status, file.read_text() == text) == (status, status == 2)


def test_a_survey_of_the_last_release_serves_and_counts_as_declared(again, publish, tmp_path):
    feed = write_feed(tmp_path / "feed", BESIDE, routes=by_letter(BESIDE))
    named = "route_id,route_long_name,route_type\na,Up the hill,2\nb,Down the dale,2"
    (feed / "routes.txt").write_text(named)
    run = publish(feed, date=DAY, infrastructure=shutil.copy(OLD_FILE, tmp_path))
    assert (planned_conflicts(run), run.warnings) == ([], [])
    assert "segments" in again(OLD_FILE.read_text(), APART)[1]


def test_routes_go_by_their_names_so_that_their_ids_may_change(cli, publish, tmp_path):
    trips = BESIDE | hourly([8, 9], c="A h:30, B h:35", b_="A h:30:20, B h:35:20")
    routes, file = by_letter(trips), tmp_path / "r.toml"

    def export(ids):
        feed = write_feed(tmp_path / "feed", trips, routes={t: ids[r] for t, r in routes.items()})
        rows = (f"{ids[route]},Line {route},2" for route in "abc")
        (feed / "routes.txt").write_text("\n".join(["route_id,route_long_name,route_type", *rows]))
        return feed

    cli("survey", export(dict(zip("abc", "123", strict=True))), "--date", DAY, "--out", file)
    assert '{ route = "Line b" }' in file.read_text()
    run = publish(export(dict(zip("abc", "231", strict=True))), date=DAY, infrastructure=file)
    assert (planned_conflicts(run), run.warnings) == ([], [])


@pytest.mark.parametrize(
    ("new", "options", "is_degraded"),
    [
        ({}, (), False),
        ({"z": "A 23:00, B 23:05"}, (), False),
        (hourly([21, 22, 23], z="A h:30, B h:35"), (), True),
        (hourly(range(5, 10), a_="A h:00:10, B h:05:10"), (), True),
        (hourly(range(5, 10), a_="A h:00:10, B h:05:10"), ("--trust-plan",), True),
    ],
)
def test_a_survey_that_no_longer_fits_degrades_the_night(
    new, options, is_degraded, survey, cli, tmp_path
):
    trips = hourly(range(5, 20), a="A h:00, B h:05", b="A h:00:20, B h:05:20")
    survey(trips, *TWO_MINUTES, routes=by_letter(trips))
    feed = write_feed(tmp_path / "next", trips | new, routes=by_letter(trips | new))
    options += ("--infrastructure", tmp_path / "railway.toml", "--no-prefect", "--json")
    answer = cli("run", feed, "--date", DAY, "--out", tmp_path / "out", *options).json
    assert bool(answer["alerts"]) == ("unfit_survey" in answer["warning_codes"]) == is_degraded
