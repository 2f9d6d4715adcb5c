"""The railway that is read from a map, against official registers and a day that ran."""

import json
import shutil
import subprocess
import sys
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from itertools import pairwise, product
from pathlib import Path
from typing import NamedTuple

import osmium
import polars as pl
from railcliques.transforms.survey.map.railway import MappedRailway, MappedSegment, read_railway

import railcliques
from benchmarks.measuring import print_table
from benchmarks.surveys import DAYS

Leg = tuple[str, str]
Positions = dict[str, tuple[float, float]]

# A register gives one number for a section that the map may show as partly single.
RULES: dict[str, Callable[[float], bool]] = {
    "any of it is": lambda share: share > 0,
    "most of it is": lambda share: share > 0.5,
}
_VERDICTS = ("off the map", "in doubt", "shorter", "agree", "single on the map", "wider on the map")
_BATCH = 100_000
_READ_SWEDEN = """
import pathlib, sys, time
from benchmarks.maps import read_railway, swedish
data, path = map(pathlib.Path, sys.argv[1:])
register, began = swedish(data), time.process_time()
read_railway(path, register.points, dict.fromkeys(register.tracks))
status = pathlib.Path("/proc/self/status").read_text()
print(time.process_time() - began, status.split("VmHWM:")[1].split()[0])
"""


class Register(NamedTuple):
    points: Positions
    tracks: dict[Leg, int]
    """Of all the lines between two neighbouring points."""


def maps(data: Path, scratch: Path) -> None:
    rows = []
    for extract, register in (("sweden", swedish(data)), ("belgium-east", belgian(data))):
        path = data / f"osm/{extract}.osm.pbf"
        railway = read_railway(path, register.points, dict.fromkeys(register.tracks))
        for rule, is_single in RULES.items():
            for sections, least_m in (("all", 0), ("over 2 km", 2000)):
                counts = verdicts(railway, register, is_single, least_m)
                row = [counts[verdict] for verdict in _VERDICTS]
                rows.append([extract, sections, rule, *row, agreement(counts)])
    header = [
        "extract",
        "sections",
        "single if",
        *_VERDICTS,
        "agree, % of the last three",
    ]
    print_table("Single track or not, against the sections of a register", header, rows)

    calls, positions = norways_day(data, scratch)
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
    print_table("Norway's weekday", header, [row])
    bulky_extract(data, scratch)


def verdicts(
    railway: MappedRailway, register: Register, is_single: Callable[[float], bool], least_m: int
) -> Counter[str]:
    """The register's points serve as stations, and its sections as legs."""
    counts = Counter[str]()
    for leg, tracks in register.tracks.items():
        if not set(leg).isdisjoint(railway.off_map):
            counts["off the map"] += 1
        elif leg in railway.in_doubt:
            counts["in doubt"] += 1
        elif (metres := sum(segment.metres for segment in _along(railway, leg))) < least_m:
            counts["shorter"] += 1
        else:
            single_m = sum(s.metres for s in _along(railway, leg) if s.tracks == 1)
            if is_single(single_m / metres) == (tracks == 1):
                counts["agree"] += 1
            else:
                counts["wider on the map" if tracks == 1 else "single on the map"] += 1
    return counts


def agreement(counts: Counter[str]) -> float:
    return 100 * counts["agree"] / sum(counts[verdict] for verdict in _VERDICTS[-3:])


def bulky_extract(data: Path, scratch: Path) -> None:
    """Sweden's tracks among made-up houses, whose nodes' ids are as spread as real ones."""
    rows, tracks = [], data / "osm/sweden.osm.pbf"
    for houses in (0, 1_000_000, 5_000_000):
        _add_houses(tracks, houses, path := scratch / f"{houses}.osm.pbf")
        command = [sys.executable, "-c", _READ_SWEDEN, str(data), str(path)]
        seconds, peak_kib = map(float, subprocess.check_output(command).split())
        rows.append([houses, 4 * houses, seconds, peak_kib / 2**20])
    print_table("Sweden's map", ["houses", "their nodes", "CPU s", "peak GiB"], rows)


def _add_houses(tracks: Path, houses: int, path: Path) -> None:
    step = 13_000_000_000 // (4 * houses + 1)
    taken = {node.id for node in osmium.FileProcessor(tracks, osmium.osm.NODE)}
    with osmium.SimpleWriter(path) as writer:
        for first in range(0, houses, _BATCH):
            lines = []
            for house in range(first, first + _BATCH):
                ids = [
                    n
                    for n in range(4 * house * step + 1, 4 * (house + 1) * step, step)
                    if n not in taken
                ]
                lines += [f"n{n} x{12 + n % 99_991 / 2e4:.5f} y{56 + house / 1e6:.6f}" for n in ids]
                lines.append(f"w{2**32 + house} Tbuilding=yes N" + ",".join(f"n{n}" for n in ids))
            text = "\n".join(sorted(lines, key=lambda line: line[0])) + "\n"
            osmium.apply(osmium.io.Reader(osmium.io.FileBuffer(text.encode(), "opl")), writer)
        osmium.apply(str(tracks), writer)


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


def norways_day(data: Path, scratch: Path) -> tuple[pl.DataFrame, Positions]:
    files, day, _ = DAYS["Norway"]
    return day_of([data / file for file in files], day, scratch)


def day_of(inputs: Sequence[Path], day: str, scratch: Path) -> tuple[pl.DataFrame, Positions]:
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
        if leg in railway.in_doubt or any(s.tracks > 1 for s in _along(railway, leg)):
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


def _along(railway: MappedRailway, leg: Leg) -> list[MappedSegment]:
    return [railway.segments[_leg(*ends)] for ends in pairwise(railway.ways[leg])]
