"""Writing small timetables, and reading their runs back in local clock times."""

import re
import shutil

import polars as pl
from railcliques.transforms.core.durations import format_ms
from railcliques.transforms.results.conflicts import conflicts, planned

DAY = "2026-01-05"


def held(run, train, assignment="planned"):
    """[(resource, from, to)] on known resources, with days and times like `05 08:00:00`."""
    chosen = run.assignments.filter(train=train, assignment=assignment)
    rows = run.allocations.join(chosen, on="assignment_id").join(known(run), on="resource")
    rows = rows.sort("start_ms", "resource")
    return [
        (resource, run.format_time(start)[8:], run.format_time(end)[8:])
        for resource, start, end in rows.select("resource", "start_ms", "end_ms").rows()
    ]


def known(run):
    """The resources that are not just assumed."""
    return run.resources.filter(~pl.col("is_assumed"))


def trains(run):
    return run.assignments["train"].unique().sort().to_list()


def runs_on(run, day):
    return run.assignments.filter(pl.col("service_date").cast(pl.String) == day)["train"].n_unique()


def edited(source, folder, old, new, *, file=None):
    """A copy of a sample with one piece of text replaced."""
    target = folder / source.name
    if not target.exists():
        (shutil.copytree if source.is_dir() else shutil.copy)(source, target)
    path = target / file if file else target
    text = path.read_text() if path.exists() else ""
    assert old in text
    path.write_text(text.replace(old, new) if old else text + new)
    return target


def write_feed(
    folder, trips, *, blocks=None, routes=None, transfers=(), days=("20260101", "20261231")
):
    """A daily feed. A trip reads like `A1 8:00, B1 8:10-8:12`: place, track, arrival-departure."""
    calls = {
        trip: [
            re.fullmatch(r"([A-Z]+)(\d?) ([\d:]+)-?([\d:]*)", call).groups()
            for call in text.split(", ")
        ]
        for trip, text in trips.items()
    }
    routes = routes or {}
    stops = sorted({call[:2] for own in calls.values() for call in own})
    files = {
        "agency": ["agency_timezone", "UTC"],
        "routes": ["route_id,route_type", *(f"{r},2" for r in {"r", *routes.values()})],
        "calendar": [
            "service_id,monday,tuesday,wednesday,thursday,friday,saturday,sunday,start_date,end_date",
            f"daily,1,1,1,1,1,1,1,{days[0]},{days[1]}",
        ],
        "stops": ["stop_id,parent_station,platform_code", *(f"{p}:{t},{p},{t}" for p, t in stops)],
        "trips": ["route_id,service_id,trip_id,block_id"]
        + [
            f"{routes.get(trip, 'r')},daily,{trip},{(blocks or {}).get(trip, '')}" for trip in trips
        ],
        "stop_times": ["trip_id,stop_sequence,stop_id,arrival_time,departure_time"]
        + [
            f"{trip},{at},{place}:{track},{arrival},{departure or arrival}"
            for trip, own in calls.items()
            for at, (place, track, arrival, departure) in enumerate(own, 1)
        ],
        "transfers": [
            "transfer_type,from_trip_id,to_trip_id,from_stop_id,to_stop_id,min_transfer_time",
            *transfers,
        ],
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, lines in files.items():
        (folder / f"{name}.txt").write_text("\n".join(lines))
    return folder


def planned_conflicts(run):
    """[`B track 1: in, out at 08:14:30 for 1m`], with the trains in order and without dates."""
    real = run.without_auxiliaries()
    return [
        f"{c['resource']}: "
        + ", ".join(sorted(c[side].partition("@")[0] for side in ("train", "other_train")))
        + f" at {run.format_time(c['start_ms']).split()[-1]} for {format_ms(c['duration_ms'])}"
        for c in conflicts(real, planned(real)).iter_rows(named=True)
    ]


def section(ends, **rules):
    lines = (
        f"{key} = {str(value).lower() if isinstance(value, bool) else repr(value)}"
        for key, value in rules.items()
    )
    heading = (
        f"[[sections]]\nbetween = {list(ends)}"
        if len(ends) == 2
        else f"[[lines]]\nplaces = {list(ends)}"
    )
    return "\n".join([heading, *lines, ""])


def way(run, train):
    """The places that a train passes, from its headways."""
    entries = [r.split() for r, _, _ in held(run, f"{train}@{DAY}") if r.endswith("entry")]
    return "".join([entries[0][0], *(entry[2] for entry in entries)])


def warnings(run):
    return " ".join(run.manifest.summary.warnings)
