"""Two runs that 185c7d3 stored. The expected answers are what that release gave.

Both are of seven trains of `data/coast`, with two turns, single track from Riverside to Sandy Bay,
another platform at Riverside, and closures. `format_3` has `--shifts=-2m:8m:2m`, and
`format_3_searched` has `--shifts 0s:1m:1m --waits 15m --trust-plan`. Their inputs are gone.
"""

import zipfile
from pathlib import Path
from xml.etree import ElementTree

import polars as pl
import pytest

from tests.pictures import GREY, corners, marks, seconds
from tests.timetables import DAY

SHIFTED = Path(__file__).parent / "format_3"
SEARCHED = SHIFTED.with_name("format_3_searched")
MIDNIGHT_MS = 1_767_571_200_000
MOVES = {
    SHIFTED: {
        "101": "planned -2m",
        "103": "RIV track 3 -2m",  # which meets a closure
        "114": "planned +8m",
        "12": "planned +6m",
    },
    SEARCHED: dict.fromkeys(("103", "114", "12"), "searched 1 +0s"),
}
EXPRESS = {
    SHIFTED: "UPT 07:54:00 07:54:00, THO 07:57:00 07:57:00, SAN 08:00:00 08:01:00, "
    "RIV 08:06:00 08:07:00, QUA 08:10:40 08:10:40, OAK 08:12:52 08:12:52, "
    "MIL 08:15:48 08:15:48, HAR 08:18:00 08:18:00",
    SEARCHED: "UPT 07:48:00 07:48:00, THO 07:51:00 07:51:00, SAN 07:54:00 07:55:00, "
    "RIV 08:00:00 08:04:00, QUA 08:07:40 08:07:40, OAK 08:09:52 08:09:52, "
    "MIL 08:12:48 08:12:48, HAR 08:15:00 08:15:00",
}
"""Where IC 12 is when, with those moves. It stops only at SAN and RIV."""

both_runs = pytest.mark.parametrize("run", MOVES, ids=["shifted", "searched"])


@pytest.fixture
def selection(run, write):
    chosen = dict.fromkeys(["101", "102", "103", "104", "11", "114", "12"], "planned +0s")
    rows = (f"{train}@{DAY},{name}\n" for train, name in (chosen | MOVES[run]).items())
    return write("selection.csv", "train,assignment\n" + "".join(rows))


def clock(ms):
    minutes, seconds = divmod((ms - MIDNIGHT_MS) // 1000, 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"


def number(train):
    return train.removesuffix(f"@{DAY}")


def pairs(rows, where):
    return [
        (r[where], number(r["train"]), number(r["other_train"]), clock(r["start_ms"])) for r in rows
    ]


def calls(file, train):
    rows = pl.read_csv(file, infer_schema=False).filter(train=train)
    times = pl.col("arrival", "departure").str.slice(11, 8)
    return [" ".join(row) for row in rows.select("place", "track", times).rows()]


def test_the_plans_conflicts_are_faults_unless_it_is_trusted(cli):
    shifted, searched = (cli("check", run, "--json").json for run in MOVES)
    expected = [("QUA > RIV exit", "101", "11", "07:53:00"), ("RIV <> SAN", "11", "12", "07:54:30")]
    assert pairs(shifted["conflicts"], "resource") == expected
    assert [each["least_shift_ms"] for each in shifted["encounters"]] == [60_000, 300_000]
    assert (searched["conflicts"], pairs(searched["excused"], "resource")) == ([], expected)
    assert [number(each["train"]) for each in searched["unusable"]] == ["103", "114", "12"]


@both_runs
def test_check_finds_a_selections_new_meet(run, selection, cli):
    found = cli("check", run, "--selection", selection, "--json").json
    start, end = {SHIFTED: ("08:33:00", "08:34:00"), SEARCHED: ("08:37:00", "08:39:00")}[run]
    assert pairs(found["new_meets"], "section") == [("THO <> UPT", "114", "103", start)]
    assert clock(found["new_meets"][0]["end_ms"]) == end
    assert (found["conflicts"], found["broken_links"]) == ([], [])
    assert found["is_clean"] == (run == SEARCHED)


def test_check_finds_a_broken_turn(cli, write):
    rows = f"train,assignment\n104@{DAY},planned +8m\n103@{DAY},planned -2m\n"
    found = cli("check", SHIFTED, "--selection", write("s.csv", rows), "--json").json
    [link] = found["broken_links"]
    times = clock(link["arrival_ms"]), clock(link["departure_ms"])
    assert (link["kind"], link["place"], *times) == ("turn", "HAR", "08:05:00", "08:02:00")


def test_solve_moves_trains(cli, tmp_path):
    found = cli("solve", SHIFTED, "--selection", tmp_path / "s.csv", "--json").json
    assert (found["status"], found["cost"], found["new_meets"]) == ("optimal", 11, [])
    moves = {number(move["train"]): move["assignment"] for move in found["moved"]}
    assert moves == {"101": "planned -2m", "103": "RIV track 3 +2m", "12": "planned +6m"}


def test_solve_tells_of_waits_and_the_meet_that_they_cause(cli, tmp_path):
    found = cli("solve", SEARCHED, "--selection", tmp_path / "s.csv", "--json").json
    assert (found["status"], found["cost"]) == ("optimal", pytest.approx(16 + 3 / 7))
    assert {number(move["train"]): move["assignment"] for move in found["moved"]} == MOVES[SEARCHED]
    assert sorted(
        (number(wait["train"]), wait["place"], clock(wait["start_ms"]), clock(wait["end_ms"]))
        for wait in found["waits"]
    ) == [
        ("103", "OAK", "08:13:00", "08:15:00"),
        ("114", "UPT", "08:22:00", "08:35:00"),
        ("12", "RIV", "08:01:00", "08:04:00"),
    ]
    # That release blamed IC 11, which is the vehicle of R 114. All three wait for a closure to end.
    assert [(wait["other_train"], wait["resource"]) for wait in found["waits"]] == [
        (None, "RIV > QUA entry"),
        (None, "OAK > QUA entry"),
        (None, "UPT > THO entry"),
    ]
    assert pairs(found["new_meets"], "section") == [("THO <> UPT", "114", "103", "08:37:00")]


@pytest.mark.parametrize(
    ("formulation", "shifted", "searched"),
    [
        ("cliques", (84, 52, 327), (31, 9, 38)),
        ("lifted", (84, 34, 343), (31, 9, 38)),
        ("pairwise", (84, 257, 584), (31, 13, 43)),
        ("flow", (693, 616, 3751), (111, 87, 521)),
        ("hull", (84, 52, 327), (31, 9, 38)),
    ],
)
def test_the_models_keep_their_size(formulation, shifted, searched, cli, tmp_path):
    for run, size in ((SHIFTED, shifted), (SEARCHED, searched)):
        model = cli("export", run, tmp_path / "m.lp", "--formulation", formulation, "--json").json
        assert (model["columns"], model["rows"], model["nonzeros"]) == size


@both_runs
def test_the_timetable_has_each_candidates_times_and_tracks(run, selection, cli, tmp_path):
    cli("timetable", run, tmp_path / "t.csv", "--selection", selection)
    assert len(pl.read_csv(tmp_path / "t.csv")) == 42
    local = {
        SHIFTED: "HAR 1 08:02:00 08:02:00, MIL 1 08:05:00 08:06:00, OAK 1 08:10:00 08:11:00, "
        "QUA 1 08:14:00 08:15:00, RIV 3 08:20:00 08:21:00, SAN 1 08:27:00 08:28:00, "
        "THO 1 08:32:00 08:33:00, UPT 1 08:37:00 08:37:00",
        SEARCHED: "HAR 1 08:04:00 08:04:00, MIL 1 08:07:00 08:08:00, OAK 1 08:12:00 08:15:00, "
        "QUA 1 08:18:00 08:19:00, RIV 3 08:24:00 08:25:00, SAN 1 08:31:00 08:32:00, "
        "THO 1 08:36:00 08:37:00, UPT 1 08:41:00 08:41:00",
    }
    assert calls(tmp_path / "t.csv", f"103@{DAY}") == local[run].split(", ")
    stops = [call for call in EXPRESS[run].split(", ") if call[:3] in ("UPT", "SAN", "RIV", "HAR")]
    assert calls(tmp_path / "t.csv", f"12@{DAY}") == [s.replace(" ", " 2 ", 1) for s in stops]


@both_runs
def test_the_feed_has_the_passing_times(run, selection, cli, tmp_path):
    cli("timetable", run, tmp_path / "t.zip", "--selection", selection)
    with zipfile.ZipFile(tmp_path / "t.zip") as feed:
        rows = pl.read_csv(feed.read("stop_times.txt"), infer_schema=False).filter(trip_id="12")
    times = rows.select(pl.col("stop_id").str.head(3), "arrival_time", "departure_time")
    assert ", ".join(map(" ".join, times.rows())) == EXPRESS[run]
    assert "".join(rows["pickup_type"]) == "01001110"


@both_runs
def test_the_diagram_has_the_passed_places(run, selection, cli, tmp_path):
    cli("diagram", run, tmp_path / "d.svg", "--train", "12", "--selection", selection)
    picture = ElementTree.parse(tmp_path / "d.svg")
    passed = [name.text for name in marks(picture, "places") if name.get("fill") == GREY]
    assert passed == ["Thornby", "Quarry Halt", "Oakfield", "Mill Lane"]

    visits = map(str.split, EXPRESS[run].split(", "))
    expected = [(place, seconds(time)) for place, *times in visits for time in set(times)]
    drawn = [(name[:3].upper(), at) for name, at in corners(picture)]
    assert [place for place, _ in sorted(drawn)] == [place for place, _ in sorted(expected)]
    assert [at for _, at in sorted(drawn)] == pytest.approx([t for _, t in sorted(expected)], abs=1)


@both_runs
def test_fit_finds_the_same_paths(run, selection, cli, tmp_path):
    options = ("--between", "07:30-08:30", "--selection", selection, "--json")

    def paths(like, *more):
        return [
            (
                f"{path['departure']}-{path['arrival']}",
                path["slack_ms"],
                [(wait["place"], clock(wait["start_ms"])) for wait in path["waits"]],
                [(number(meet["train"]), meet["place"]) for meet in path["new_meets"]],
            )
            for path in cli("fit", run, "--like", like, *options, *more).json["paths"]
        ]

    first_meets = [("102", "QUA"), ("104", "QUA")]
    if run == SHIFTED:
        assert paths("11", "--calls", tmp_path / "c.csv", "--path", 2) == [
            ("07:30-07:54", 0, [], first_meets),
            ("08:19:30-08:43:30", 150_000, [], []),
        ]
        assert calls(tmp_path / "c.csv", "new")[2] == "SAN 1 08:36:30 08:37:30"
        local = [("07:30-08:05", 420_000), ("07:57-08:32", 420_000), ("08:18-08:53", 300_000)]
    else:
        assert paths("11", "--calls", tmp_path / "c.csv", "--path", 3) == [
            ("07:30-07:54", 120_000, [], first_meets),
            ("08:20-08:44", 420_000, [], []),
            ("08:02-08:36", 0, [("SAN", "08:20:00")], [("114", "THO")]),
            ("08:30-09:04", None, [("RIV", "08:42:00")], []),
        ]
        assert calls(tmp_path / "c.csv", "new")[2] == "SAN 1 08:19:00 08:30:00"
        local = [("07:30-08:05", 420_000), ("07:51-08:26", 1_020_000), ("08:18-08:57", 0)]
    assert [path[:2] for path in paths("104")] == local


def test_diff_compares_them(cli):
    found = cli("diff", SHIFTED, SEARCHED, "--json").json
    planned = [["QUA > RIV exit", "101", "11"], ["RIV <> SAN", "11", "12"]]
    assert (found["conflicts_went"], found["excused_came"]) == (planned, planned)
    assert (found["rules"], len(found["trains_changed"])) == (["plan: not trusted, now trusted"], 7)
