"""The railway that is read from a map, against official registers and a day that ran."""

import json
import shutil
import time
from collections import Counter, defaultdict
from itertools import pairwise, product
from pathlib import Path
from typing import NamedTuple

import polars as pl
from railcliques.transforms.survey.map.railway import MappedRailway, read_railway

import railcliques
from benchmarks.measuring import print_table
from benchmarks.surveys import DAYS

Leg = tuple[str, str]
Positions = dict[str, tuple[float, float]]


class Register(NamedTuple):
    points: Positions
    tracks: dict[Leg, int]
    """Of all the lines between two neighbouring points."""


def maps(data: Path, scratch: Path) -> None:
    rows = []
    for extract, register in (("sweden", swedish(data)), ("belgium-east", belgian(data))):
        began = time.process_time()
        path = data / f"osm/{extract}.osm.pbf"
        railway = read_railway(path, register.points, dict.fromkeys(register.tracks))
        seconds = time.process_time() - began
        counts = Counter(verdicts(railway, register).values())
        compared = counts["agrees"] + counts["wrongly single"] + counts["wrongly wider"]
        share = 100 * counts["agrees"] / compared
        rows.append([extract, *(counts[verdict] for verdict in _VERDICTS), share, seconds])
    header = ["extract", *_VERDICTS, "agree, % of those compared", "CPU s"]
    print_table("A register's sections: is some of it single track?", header, rows)

    files, day, _ = DAYS["Norway"]
    calls, positions = day_of([data / file for file in files], day, scratch)
    railway = read_railway(data / "osm/norway-south.osm.pbf", positions, fastest_legs(calls))
    passages, meets = meets_on_single_track(railway, calls)
    stations = [place for place in railway.places.values() if place.is_station]
    header = [
        "stations",
        "with fewer tracks than platforms in use",
        "passages on plain single track",
        "opposing ones that overlap",
    ]
    row = [len(stations), len(too_few_tracks(railway, calls)), passages, len(meets)]
    print_table(f"Norway on {day}", header, [row])


_VERDICTS = ("off the map", "in doubt", "agrees", "wrongly single", "wrongly wider")


def verdicts(railway: MappedRailway, register: Register) -> dict[Leg, str]:
    def verdict(leg: Leg) -> str:
        if not set(leg).isdisjoint(railway.off_map):
            return "off the map"
        if leg in railway.in_doubt:
            return "in doubt"
        is_single = 1 in _tracks_along(railway, leg)
        if is_single == (register.tracks[leg] == 1):
            return "agrees"
        return "wrongly single" if is_single else "wrongly wider"

    return {leg: verdict(leg) for leg in register.tracks}


def swedish(data: Path) -> Register:
    def table(name: str) -> pl.DataFrame:
        return pl.read_csv(data / f"osm/rinf-sweden-{name}.csv", separator=";", infer_schema=False)

    points = {}
    located = table("points").select("Unique OP ID", "Geographical location of Operational Point")
    for point, text in located.drop_nulls().rows():
        latitude, longitude = (float(part.replace(",", ".")) for part in text.split(", "))
        points[point] = latitude, longitude
    tracks = table("sections").select("Start Unique OP ID", "End Unique OP ID", "Track URI")
    return Register(points, Counter(_leg(a, b) for a, b, _ in tracks.unique().rows()))


def belgian(data: Path) -> Register:
    ends, tracks = defaultdict(list), Counter[Leg]()
    for section in json.loads((data / "osm/infrabel-sections.geojson").read_text())["features"]:
        if section["geometry"] is None:
            continue
        facts, line = section["properties"], section["geometry"]["coordinates"]
        first, last = facts["ptcarfromname"], facts["ptcartoname"]
        tracks[_leg(first, last)] += facts["nrtracks"]
        ends[first].append((line[0][1], line[0][0]))
        ends[last].append((line[-1][1], line[-1][0]))
    return Register({point: sorted(own)[len(own) // 2] for point, own in ends.items()}, tracks)


def day_of(inputs: list[Path], day: str, scratch: Path) -> tuple[pl.DataFrame, Positions]:
    """Each call with the next one of its train, and where the stations are."""
    shutil.rmtree(out := scratch / "out", ignore_errors=True)
    railcliques.run(
        inputs,
        out,
        use_prefect=False,
        config=None,
        date=day,
        headway="2m",
        linear_only=True,
        caution=False,
    )
    run = railcliques.open_run(out)
    return with_next_calls(run["calls"]), positions_of(run["places"])


def with_next_calls(calls: pl.DataFrame) -> pl.DataFrame:
    following = pl.col("place", "arrival_ms").shift(-1).over("train").name.prefix("next_")
    return calls.sort("train", "sequence").with_columns(following)


def positions_of(places: pl.DataFrame) -> Positions:
    rows = places.select("place", "latitude", "longitude").drop_nulls().rows()
    return {place: (latitude, longitude) for place, latitude, longitude in rows}


def fastest_legs(calls: pl.DataFrame) -> dict[Leg, int]:
    legs: dict[Leg, int] = {}
    for first, last, start_ms, end_ms in _runs(calls):
        leg = _leg(first, last)
        legs[leg] = min(end_ms - start_ms, legs.get(leg, end_ms - start_ms))
    return legs


def meets_on_single_track(railway: MappedRailway, calls: pl.DataFrame) -> tuple[int, list[Leg]]:
    """Of the runs from call to call on single track with no loop: how many, and those that meet."""
    runs = defaultdict(list)
    for first, last, start_ms, end_ms in _runs(calls):
        leg = _leg(first, last)
        if leg in railway.in_doubt or set(_tracks_along(railway, leg)) != {1}:
            continue
        if not any(railway.places[place].can_cross for place in railway.ways[leg][1:-1]):
            runs[first, last].append((start_ms, end_ms))
    meets = [
        (first, last)
        for (first, last), own in runs.items()
        for (start, end), (other_start, other_end) in product(own, runs.get((last, first), []))
        if first < last and max(start, other_start) < min(end, other_end)
    ]
    return sum(map(len, runs.values())), meets


def too_few_tracks(railway: MappedRailway, calls: pl.DataFrame) -> list[str]:
    in_use = calls.drop_nulls("track").group_by("place").agg(pl.col("track").n_unique())
    places = railway.places
    return sorted(p for p, count in in_use.rows() if p in places and places[p].tracks < count)


def _runs(calls: pl.DataFrame) -> list[tuple[str, str, int, int]]:
    runs = calls.filter(pl.col("place") != pl.col("next_place"))
    return runs.select("place", "next_place", "departure_ms", "next_arrival_ms").drop_nulls().rows()


def _leg(one: str, other: str) -> Leg:
    return min(one, other), max(one, other)


def _tracks_along(railway: MappedRailway, leg: Leg) -> list[int]:
    return [railway.segments[_leg(*ends)].tracks for ends in pairwise(railway.ways[leg])]
