"""Small inputs that real exports have gone wrong in."""

import re
from pathlib import Path

import pytest

from railcliques import InputError
from tests.timetables import DAY, held, planned_conflicts, trains, warnings

CASES = Path(__file__).parent / "cases"
AT_B = ["B track 1: T1, T2 at 08:10:30 for 2m"]
ON_P1 = ["P1: T1, T2 at 08:03:00 for 2m"]
DATED = {"date": DAY}
FRENCH = {"columns": {"resource": "Voie", "start": "Arrivée", "end": "Départ"}}


@pytest.mark.parametrize(
    ("path", "settings", "conflicts", "warning"),
    [
        ("csv-valid-multiline-cell/plan.csv", {}, ON_P1, "^$"),
        ("gtfs-deflate64/feed.zip", DATED, AT_B, "^$"),
        ("gtfs-zip-of-zips/feed.zip", DATED, AT_B, "^$"),
        ("gtfs-duplicate-bus-stop/feed", DATED, AT_B, "row 16, column stop_id, value 'X'.*twice"),
        ("gtfs-duplicate-trip-id/feed", DATED, AT_B, "row 4, column trip_id, value 'T2'.*twice"),
        ("gtfs-orphan-bus-stop-times/feed", DATED, AT_B, "2 bad rows"),
        ("gtfs-unescaped-quote-in-name/feed", DATED, AT_B, "stops.txt: a stray quote .* row 14"),
        ("gtfs-one-trip-a-minute-back/feed", DATED | {"max_rejected": 0.5}, AT_B, "PARTIAL.*T3"),
        (
            "railml-designator/t.railml",
            DATED | {"infrastructure": CASES / "railml-designator/infra.toml"},
            ["AA <> BB: 1, 2 at 08:01:30 for 9m"],
            "^$",
        ),
        (
            "railml-midnight-two-parts/plan.railml",
            DATED | {"days": 2},
            ["C track 1: 70, N2 at 00:29:30 for 1m"],
            "^$",
        ),
        ("railml-period-ref-dates/t.railml", DATED, [], "^$"),
        ("railml-trackinfo-element/t.railml", DATED, ["B track 2: 1, 2 at 08:11:30 for 3m"], "^$"),
        ("ods-message/t.ods", {}, [], "^$"),
        ("table-date-column/t.xlsx", {}, [], "^$"),
        ("table-french-times/t.csv", FRENCH, ["1: TER 2, TGV 1 at 08:02:00 for 3m"], "^$"),
        ("xlsx-merged-cells/plan.xlsx", {}, ["P2: T1, T2 at 08:08:00 for 2m"], "^$"),
        ("cif-outside-extract/t.cif", DATED, [], "from 2026-06-01 to 2026-06-30"),
        ("csv-multiline-remark/t.csv", {}, ["P1: IC 1, RE 2 at 08:02:00 for 3m"], "^$"),
        ("netex-autumn-explicit-offsets", {"date": "2026-10-25"}, [], "^The clocks change"),
        ("netex-change-within-vehicle", DATED, [], "^$"),
        (
            "netex-departure-offset-only",
            DATED,
            ["SP:B track 1: late, owl at 00:29:30 for 2m"],
            "^$",
        ),
        ("netex-loop-wait-times", DATED, ["SP:B track 1: loop, other at 08:33:30 for 2m"], "^$"),
        ("netex-replacement-bus-submode", DATED, [], "^$"),
    ],
)
def test_a_case_is_read(path, settings, conflicts, warning, publish):
    run = publish(CASES / path, **settings)
    assert planned_conflicts(run) == conflicts
    assert re.search(warning, warnings(run)), warnings(run)
    assert run.manifest.is_partial == ("max_rejected" in settings)


@pytest.mark.parametrize(
    ("path", "settings", "message"),
    [
        ("cif-zip-without-header/plan.zip", DATED, r"MOOR001.MCA, row 1: .* \(HD\)"),
        (
            "gtfs-one-trip-a-minute-back/feed",
            DATED,
            "(?s)stop_times.txt, row 10.*12:11:00.*12:12:00.*--max-rejected 0.334",
        ),
        ("limit-frequencies/gtfs", DATED | {"days": 30}, "frequencies.txt, row 2.*86,400 runs"),
        (
            "limit-frequencies/gtfs",
            DATED | {"infrastructure": CASES / "limit-nested-toml/i.toml"},
            "^.*i.toml: its values nest.*$",
        ),
        ("limit-routes-platforms/gtfs", {"routes": 10**9}, "routes.*1000\\."),
        ("limit-routes-sbb/instance.json", {"routes": 10**9}, "routes.*1000\\."),
        ("csv-quotes-swallow-short-row/plan.csv", {}, "(?s)row 3, .*row 4, .*not closed in row 3"),
        ("xlsx-error-cell/t.xlsx", {}, "row 2, column resource, value '#N/A'.*spreadsheet error"),
        ("xlsx-formula-cost-zero/plan.xlsx", {}, r"row 3, column cost, value '=10\*60'.*no saved"),
    ],
)
def test_a_case_is_refused(path, settings, message, publish):
    with pytest.raises(InputError, match=message):
        publish(CASES / path, **settings)


def test_the_most_routes_allowed_can_be_made(publish):
    folder = CASES / "limit-routes-platforms"
    run = publish(folder / "gtfs", infrastructure=folder / "infra.toml", routes=1000, **DATED)
    assert len(run.assignments) == 1000
    assert len(publish(CASES / "limit-routes-sbb/instance.json", routes=1000).assignments) == 1000


def test_overlapping_frequencies_give_their_distinct_runs(publish):
    run = publish(CASES / "gtfs-frequencies-overlap/feed", **DATED)
    minutes = [name[6:8] for name in trains(run) if name.startswith("T1")]
    assert minutes == ["00", "10", "20", "25", "30", "35", "40", "50"]
    assert "rows 2 and 3 ('T1')" in warnings(run)


def test_a_frequency_that_ends_as_it_starts_is_one_run(publish):
    run = publish(CASES / "gtfs-frequency-start-equals-end/feed", **DATED)
    assert f"T1 14:00:00@{DAY}" in trains(run)
    assert "frequencies.txt, row 2" in warnings(run)


def test_a_cancelled_part_needs_no_times(publish):
    run = publish(CASES / "railml-cancelled-part-no-times/t.railml", **DATED)
    assert (len(trains(run)), run.manifest.summary.left_out["cancelled train parts"]) == (1, 1)


def test_a_duration_with_years_and_months_of_zero(publish):
    run = publish(CASES / "railml-duration/t.railml", **DATED)
    assert ("B track 1", "05 08:07:30", "05 08:10:30") in held(run, f"1@{DAY}")


def test_solutions_of_one_file_name_stay_apart(publish):
    folder = CASES / "sbb-same-file-name"
    run = publish(folder / "instance.json", folder / "a/solution.json", folder / "b/solution.json")
    assert run.assignments["assignment"].to_list() == ["a/solution", "b/solution"] * 2


def test_a_row_may_span_the_start_of_the_day(publish):
    run = publish(CASES / "table-day-starts-crossing/t.csv", day_starts="03:00")
    times = run.allocations.sort("start_ms").select("start_ms", "end_ms").rows()
    assert [run.format_time(time)[:5] for row in times for time in row] == [
        *("03:05", "03:08", "23:58", "24:03", "26:55", "27:10")
    ]


def test_dotted_times_read_as_with_colons(publish):
    run = publish(CASES / "table-dotted-times/t.csv", shifts="0s:3m:3m")
    assert (len(run.cliques), run.manifest.summary.constraints) == (4, 1)
