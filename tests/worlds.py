"""Small random timetables for the simulation, as GTFS, and a run's verdict on each choice."""

import random
import re
from collections import defaultdict
from itertools import product

import polars as pl

from tests.simulation import Call, Link, World

DAY = "2026-01-05"
MIDNIGHT = 24 * 3600


def linked_world(seed):
    """Up to four trains around B on the line A - B - C, linked in every way."""
    rng = random.Random(seed)
    world = World(
        single_track={frozenset(p) for p in ("AB", "BC") if rng.random() < 0.25},
        alternatives={p for p in "B" if rng.random() < 0.4},
        setup=rng.choice([0, 30, 30, 60]),
        release=rng.choice([0, 30, 30]),
        headway=rng.choice([None, None, 60]),
        min_turn=rng.choice([30, 120, 120]),
        max_turn=rng.choice([240, 3600, 3600]),
        touching=rng.choice(["allow", "allow", "conflict"]),
    )
    noon = rng.choice([12 * 3600, 12 * 3600, MIDNIGHT - 120])

    def add(role, arrival):
        """A train that `ends` at B, `starts` there or goes `through`. Gives its call there."""
        name, track = f"t{len(world.trains)}", rng.choice("11112")
        departure = arrival + rng.choice([0, 60, 180] if role == "through" else [0, 0, 0, 30])
        came, goes = rng.sample("AC", 2)
        own = str(3 + len(world.trains))  # so that B and the line decide
        calls = [
            Call(came, own, arrival - 120, arrival - 120),
            Call("B", track, arrival, departure),
            Call(goes, own, departure + 120, departure + 120),
        ]
        world.trains[name] = {"ends": calls[:2], "starts": calls[1:], "through": calls}[role]
        return name, int(role != "starts")

    def later(*gaps):
        return noon + rng.choice(gaps)

    turn = (30, 60, 120, 180, 300, 480)
    match rng.choice(["turn", "turn", "join", "divide", "two join", "join, divide", "two turns"]):
        case "turn":
            pairs = [
                (add("ends", noon), add("starts", later(0, *turn) if world.setup else later(*turn)))
            ]
        case "join":
            pairs = [(add("ends", noon), add("through", later(*turn[:4])))]
        case "divide":
            pairs = [(add("through", noon), add("starts", later(*turn)))]
        case "two join":
            onward = add("starts", later(240, 360))
            pairs = [(add("ends", noon), onward), (add("ends", later(0, 120)), onward)]
        case "join, divide":
            main = add("through", later(60, 180))
            pairs = [(add("ends", noon), main), (main, add("starts", later(240, 360)))]
        case _:
            second = rng.choice([-420, -240, 120, 300, 420])
            pairs = [
                (add("ends", noon), add("starts", later(*turn[:4]))),
                (add("ends", noon + second), add("starts", later(*turn[:4]) + second)),
            ]
    world.links = [Link(*one, *other) for one, other in pairs]
    if len(world.links) == 2 and len(world.trains) == 3:
        _on_one_track_unless_fixed(world)
    if len(world.trains) < 4:
        third = add("through", later(-240, -120, -60, 0, 60, 120, 240, 420, 600))
        if rng.random() < 0.3:
            world.links.append(Link(*pairs[0][0], *third, connection=rng.choice([0, 60])))
    if rng.random() < 0.2:
        world.closures.append(("B track 1", start := later(-90, 90, 150, 330), start + 30))
    if noon < MIDNIGHT - 120 and rng.random() < 0.25:
        world.period = rng.choice([600, 900])
    return world


def _on_one_track_unless_fixed(world):
    """Three linked trains that meet on a track only by alternatives are beyond the model."""
    if (
        len({call.track for calls in world.trains.values() for call in calls if call.place == "B"})
        > 1
    ):
        world.alternatives = set()


def clock(seconds):
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def write_world(world, folder):
    """The feed, and the settings to run it with. A train after midnight is of the next day."""
    stops = sorted({call[:2] for calls in world.trains.values() for call in calls})
    days_later = {name: calls[0].arrival // MIDNIGHT for name, calls in world.trains.items()}

    def stop(name, at):
        return ":".join(world.trains[name][at][:2])

    files = {
        "agency": ["agency_timezone", "UTC"],
        "routes": ["route_id,route_type", "r,2"],
        "calendar_dates": ["service_id,date,exception_type", "0,20260105,1", "1,20260106,1"],
        "stops": ["stop_id,parent_station,platform_code", *(f"{p}:{t},{p},{t}" for p, t in stops)],
        "trips": ["route_id,service_id,trip_id", *(f"r,{d},{n}" for n, d in days_later.items())],
        "stop_times": ["trip_id,stop_sequence,stop_id,arrival_time,departure_time"]
        + [
            f"{name},{at},{stop(name, at)},"
            + ",".join(clock(time - days_later[name] * MIDNIGHT) for time in call[2:4])
            for name, calls in world.trains.items()
            for at, call in enumerate(calls)
        ],
        "transfers": [
            "from_trip_id,from_stop_id,to_trip_id,to_stop_id,transfer_type,min_transfer_time"
        ]
        + [
            f"{link.train},{stop(*link[:2])},{link.other},{stop(*link[2:4])},"
            + ("4," if link.connection is None else f"1,{link.connection}")
            for link in world.links
        ],
    }
    (feed := folder / "feed").mkdir(parents=True)
    for name, lines in files.items():
        (feed / f"{name}.txt").write_text("\n".join(lines))
    infrastructure = [f"[places.{place}]\nalternatives = [[1, 2]]" for place in world.alternatives]
    infrastructure += [
        f"[[sections]]\nbetween = {sorted(ends)}\nsingle_track = true"
        for ends in world.single_track
    ]
    (folder / "infrastructure.toml").write_text("\n".join(infrastructure))
    names = ("setup", "release", "headway", "min_turn", "max_turn", "period", "touching")
    settings = {name: getattr(world, name) for name in names}
    settings |= {
        "date": DAY,
        "days": 1 + max(days_later.values()),
        "infrastructure": folder / "infrastructure.toml",
    }
    if world.closures:
        rows = (f"{what},{clock(start)},{clock(end)}" for what, start, end in world.closures)
        (folder / "closures.csv").write_text("\n".join(["resource,start,end", *rows]))
        settings["closures"] = folder / "closures.csv"
    return feed, settings


def choices(world, run):
    """Every selection, as its assignments' ids and as the simulation's {train: (shift, tracks)}."""
    options = defaultdict(list)
    for row in run.assignments.filter(~pl.col("is_auxiliary")).iter_rows(named=True):
        name = row["train"].partition("@")[0]
        changed = dict(re.findall(r"(\w) track (\d)", row["assignment"]))
        tracks = {
            at: changed[c.place] for at, c in enumerate(world.trains[name]) if c.place in changed
        }
        if row["is_planned"] or not row["is_pinned"]:
            options[name].append((row["assignment_id"], (row["shift_ms"] // 1000, tracks)))
    assert options.keys() == world.trains.keys()
    for picked in product(*options.values()):
        ids, timings = zip(*picked, strict=True)
        yield ids, dict(zip(options, timings, strict=True))


def judge_by(run):
    """Whether the published model allows a selection, with some assignment for each auxiliary."""
    assignments, excludes = run.assignments, defaultdict(set)
    for members in run.constraints.group_by("constraint_id").agg("assignment_id")["assignment_id"]:
        for member in members:
            excludes[member] |= set(members) - {member}
    unusable = set(assignments.filter(~pl.col("is_usable"))["assignment_id"])
    auxiliary = assignments.filter("is_auxiliary").group_by("train").agg("assignment_id")
    auxiliaries = [set(ids) for ids in auxiliary["assignment_id"]]
    # They exclude nothing of each other, so each can choose alone.
    all_ids = set().union(*auxiliaries)
    assert not any(excludes[a] & (all_ids - own) for own in auxiliaries for a in own)

    def allows(ids):
        excluded = unusable.union(*(excludes[i] for i in ids))
        return excluded.isdisjoint(ids) and all(own - excluded for own in auxiliaries)

    return allows
