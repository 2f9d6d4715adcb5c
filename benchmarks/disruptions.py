"""Real days replanned from `now`. The written timetable is checked against the plan's own calls."""

import random
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import polars as pl

from benchmarks.measuring import print_table, require_equal, run_process, watched
from benchmarks.surveys import DAYS

_TUNNEL = ["Oslo S", "Nationaltheatret stasjon"]
_LATE_TRAINS, _MINUTE_MS = 50, 60_000
_EVENTS = ("arrival", "departure")


def disruptions(data: Path, scratch: Path) -> None:
    rows = [_closed_tunnel(data, scratch), _late_trains(data, scratch)]
    header = ["case", "trains", "moved", "minutes late", "run, s", "solve, s"]
    print_table("Disruptions, with no train dropped", header, rows)


def _closed_tunnel(data: Path, scratch: Path) -> list[object]:
    inputs = _surveyed("Norway", data, scratch, "--map", data / "osm/norway-south.osm.pbf")
    text = f'now = "11:55"\n[[closed]]\nbetween = {_TUNNEL}\nstart = "12:00"\nend = "12:30"'
    calls, figures = _replanned(inputs, text, scratch)
    now_ms, start_ms, end_ms = (
        _instant_ms(f"2024-12-10 {time}", "Europe/Oslo") for time in ("11:55", "12:00", "12:30")
    )
    _require_same_past(calls, now_ms)
    following = pl.col("place_name", "arrival", "arrival_ms").shift(-1).over("train")
    legs = calls.with_columns(following.name.prefix("next_")).filter(
        pl.col("place_name").is_in(_TUNNEL), pl.col("next_place_name").is_in(_TUNNEL)
    )
    planned, written = (
        len(legs.filter(pl.col(f"departure{ms}") < end_ms, pl.col(f"next_arrival{ms}") > start_ms))
        for ms in ("_ms", "")
    )
    require_equal((planned > 0, written), (True, 0), "the trains on the closed line")
    return ["Norway, the Oslo tunnel closed for 30 minutes", *figures]


def _late_trains(data: Path, scratch: Path) -> list[object]:
    """Each by 5 to 30 minutes, from a stop that it should leave within 15 minutes of `now`."""
    inputs, rng = _surveyed("Belgium", data, scratch), random.Random(1)
    now_ms = _instant_ms("2019-03-19 08:00", "Europe/Brussels")
    run_process([*inputs, "--linear-only", "--no-prefect"], scratch / "plan")
    stops = pl.read_parquet(scratch / "plan/latest/calls").filter(
        "is_stop",
        (pl.col("departure_ms") - now_ms).abs() <= 15 * _MINUTE_MS,
        pl.col("sequence") < pl.col("sequence").max().over("train"),
    )
    stops = stops.unique("train", keep="first", maintain_order=True)
    late = stops[rng.sample(range(len(stops)), _LATE_TRAINS)].select(
        "train",
        "place",
        since="departure_ms",
        by=pl.Series(rng.choices(range(5, 31), k=_LATE_TRAINS)),
    )
    entries = (
        f'[[late]]\ntrain = "{train}"\nat = "{place}"\nby = "{by}m"'
        for train, place, _, by in late.rows()
    )
    calls, figures = _replanned(inputs, "\n".join(['now = "08:00"', *entries]), scratch)
    calls = calls.join(late.drop("place"), "train", "left").with_columns(
        late_ms=(pl.col("by") * _MINUTE_MS * (pl.col("departure_ms") >= pl.col("since")))
    )
    there = calls.join(late, ["train", "place"], "semi").filter(departure_ms=pl.col("since"))
    are_late = there["departure"] >= there["departure_ms"] + there["late_ms"]
    require_equal(are_late.sum(), _LATE_TRAINS, "the late trains")
    # From there on, its own past is not the plan's. Nor is that of a train which is tied to it.
    links = pl.read_parquet(scratch / "out/latest/links")
    tied = links.filter(pl.col("train").is_in(late["train"].implode()))["other_train"]
    others = calls.filter(~pl.col("train").is_in(tied.implode()))
    _require_same_past(others.filter(pl.col("late_ms").fill_null(0) == 0), now_ms)
    return [f"Belgium, {_LATE_TRAINS} late trains at 08:00", *figures]


def _surveyed(name: str, data: Path, scratch: Path, *options: object) -> list[object]:
    files, day, _ = DAYS[name]
    inputs, file = [*(data / file for file in files), "--date", day], scratch / f"{name}.toml"
    watched("survey", *inputs, "--headway", "2m", "--out", file, *options)
    return [*inputs, "--infrastructure", file]


def _replanned(inputs: list[object], text: str, scratch: Path) -> tuple[pl.DataFrame, list[object]]:
    """The plan's calls, with the `arrival` and `departure` that were written; and the figures."""
    out, selection, written = scratch / "out", scratch / "chosen.csv", scratch / "calls.csv"
    (file := scratch / "disruptions.toml").write_text(text)
    run = run_process([*inputs, "--disruptions", file, "--no-prefect"], out)
    solve_s, _ = watched("solve", out, "--selection", selection)
    watched("check", out, "--selection", selection)
    watched("timetable", out, written, "--selection", selection)
    times = pl.read_csv(written, infer_schema=False).select(
        "train",
        pl.col("sequence").cast(pl.Int64, strict=False),
        pl.col(*_EVENTS).str.to_datetime("%Y-%m-%d %H:%M:%S%.f%:z").dt.epoch("ms"),
    )
    plan = pl.read_parquet(out / "latest/calls").drop_nulls("arrival_ms")
    calls = plan.join(times, ["train", "sequence"], maintain_order="left")
    require_equal(len(calls), len(plan), "the calls")
    late = (pl.col("arrival") - pl.col("arrival_ms")) / _MINUTE_MS
    trains = calls.group_by("train").agg(most=late.max(), at_end=late.last())
    moved = int((trains["most"] > 0).sum())
    return calls, [len(trains), moved, round(trains["at_end"].sum()), run.seconds, solve_s]


def _require_same_past(calls: pl.DataFrame, now_ms: int) -> None:
    for event in _EVENTS:
        planned, written = pl.col(f"{event}_ms"), pl.col(event)
        wrong = calls.filter(
            pl.when(planned < now_ms).then(written != planned).otherwise(written < planned)
        )
        require_equal(wrong["train"].to_list(), [], "the times that changed, or are early")


def _instant_ms(time: str, zone: str) -> int:
    return int(datetime.fromisoformat(time).replace(tzinfo=ZoneInfo(zone)).timestamp()) * 1000
