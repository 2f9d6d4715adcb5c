"""Small random timetables for the simulation, as GTFS, and a run's verdict on each choice."""

import json
import random
import re
from collections import defaultdict
from dataclasses import replace
from fractions import Fraction
from itertools import accumulate, pairwise, product

import networkx as nx
import polars as pl

from tests.simulation import Call, Link, Margin, Movement, Route, Stretch, World

DAY = "2026-01-05"
MIDNIGHT = 24 * 3600


def linked_world(seed):
    """Up to four trains around B on the line A - B - C, linked in every way."""
    rng = random.Random(seed)
    world = World(
        stretches=[Stretch(p, single_track=True) for p in ("AB", "BC") if rng.random() < 0.25],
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
    if len(world.trains) < 4:
        third = add("through", later(-240, -120, -60, 0, 60, 120, 240, 420, 600))
        if rng.random() < 0.3:
            world.links.append(Link(*pairs[0][0], *third, connection=rng.choice([0, 60])))
    if rng.random() < 0.2:
        start = later(-90, 90, 150, 330)
        if any(call.track == "1" for calls in world.trains.values() for call in calls):
            world.closures.append(("B track 1", start, start + 30))
    if noon < MIDNIGHT - 120 and rng.random() < 0.25:
        world.period = rng.choice([420, 600, 900])
    return world


def turning_world(seed):
    """One or two vehicles turn at B, where a track closes and another train may call."""
    rng, noon = random.Random(seed), 12 * 3600
    world = World(
        alternatives={"B"},
        setup=rng.choice([0, 30]),
        release=30,
        headway=rng.choice([None, 60]),
        touching=rng.choice(["allow", "allow", "conflict"]),
    )
    for at, side in enumerate(rng.choice(["A", "AC"])):
        comes = noon + at * rng.choice([-600, -120, 300, 600])
        goes, track = comes + rng.choice([120, 300, 480]), rng.choice("12") if at else "1"
        world.trains[f"in{at}"] = [
            Call(side, "3", comes - 300, comes - 300),
            Call("B", track, comes, comes),
        ]
        world.trains[f"out{at}"] = [
            Call("B", track, goes, goes),
            Call(side, "4", goes + 300, goes + 300),
        ]
        world.links.append(Link(f"in{at}", 1, f"out{at}", 0))
    if len(world.trains) < 4:
        times = accumulate([rng.choice([-240, -60, 0, 300]), 120, 120], initial=noon)
        stops = zip("ABC", "525", [*times][1:], strict=True)
        world.trains["by"] = [Call(place, track, time, time) for place, track, time in stops]
    start = noon + rng.choice([-120, 60, 90, 270])
    world.closures.append(("B track 1", start, start + rng.choice([30, 240, 900])))
    return world


def network_world(seed):
    """Up to four trains on the line A - B - C - D - E, with a branch C - F - G."""
    rng, railway = random.Random(seed), nx.Graph()
    for edge in ("AB", "BC", "CD", "DE", "CF", "FG"):
        railway.add_edge(*edge, length=rng.choice([120, 120, 240]))
    world = World(
        railway=railway,
        setup=rng.choice([0, 30]),
        release=rng.choice([15, 30]),
        headway=rng.choice([None, 45, 90]),
        min_turn=60,
        touching=rng.choice(["allow", "allow", "conflict"]),
    )
    main = rng.choice([["ABC", "CDE"], ["AB", "BCD", "DE"], ["ABCDE"], ["BC", "CD"], ["ABC"], []])
    for places in main + rng.choice([[], [], ["CFG"]]):
        is_single, headway = rng.random() < 0.6, rng.choice([None, 60])
        is_following = is_single and bool(headway or world.headway) and rng.random() < 0.5
        world.stretches.append(Stretch(places, is_single, is_following, headway))
    halts = {place for stretch in world.stretches for place in stretch.places[1:-1]}

    def add(origin, destination, time):
        way, calls = nx.shortest_path(railway, origin, destination), []
        pace = rng.choice([0.5, 1, 1, 2])
        for before, place in zip([None, *way], way, strict=False):
            time += int(pace * railway.edges[before, place]["length"]) if before else 0
            if place in (origin, destination) or rng.random() < 0.5:
                dwell = 0 if place in (origin, destination) else rng.choice([0, 30, 240])
                track = (
                    ""
                    if place in halts
                    else rng.choice("12")
                    if place == "C"
                    else str(3 + len(world.trains))
                )
                calls.append(Call(place, track, time, time + dwell))
                time += dwell
        world.trains[name := f"t{len(world.trains)}"] = calls
        return name

    for _ in range(rng.choice([2, 3, 3])):
        ends = rng.choice(["AE", "AE", "EA", "AG", "GA", "AC", "BD", "EB", "CE", "AB", "DA", "FB"])
        last = add(*ends, 12 * 3600 + rng.randrange(0, 900, 30))
    if rng.random() < 0.4:
        calls = world.trains[last]
        back = add(calls[-1].place, calls[0].place, calls[-1].arrival + rng.choice([30, 120, 420]))
        world.trains[back][0] = world.trains[back][0]._replace(track=calls[-1].track)
        world.links.append(Link(last, len(calls) - 1, back, 0))
    if rng.random() < 0.6:
        _add_junction(world, rng, has_platforms="C" not in halts)
    if not world.headway and not any(s.single_track or s.headway for s in world.stretches):
        world.headway = 60
    return world


def loop_world(seed):
    """A network with more single track, whose trains could wait at the places that they pass."""
    rng, world = random.Random(seed), network_world(seed)
    halts = {place for stretch in world.stretches for place in stretch.places[1:-1]}
    free = [e for e in ("AB", "BC", "CD", "DE") if not any(e in s.places for s in world.stretches)]
    world.stretches += [Stretch(edge, single_track=True) for edge in free]
    running = rng.choice([720, 960, 1200])  # a slower one's passing times could be moved
    for name, ends in (("up", "AE"), ("down", "EA")):
        leaves = 12 * 3600 + rng.randrange(0, 600, 30)
        times = leaves, leaves + running
        world.trains[name] = [Call(p, "", time, time) for p, time in zip(ends, times, strict=True)]
    linked = {name for link in world.links for name in (link.train, link.other)}
    for name in {"t1", "t2"} - linked:  # so that the selections stay few
        world.trains.pop(name, None)
    return replace(world, loops=set(world.railway) - halts)


def _add_junction(world, rng, *, has_platforms):
    def route(side):
        track = rng.choice([None, "1", "2"]) if has_platforms else None
        return Route("C", track=track, **{side: rng.choice("BDF")})

    world.alternatives = {"C"} if has_platforms and rng.random() < 0.6 else set()
    for throat in ("east", "west"):
        state = rng.choice([None, "straight"])
        for side in ("came_from", "to"):
            world.movements.append(Movement(route(side), throat, rng.choice([0, 60]), 45, state))
    if rng.random() < 0.7:
        first, second = Route("C", came_from="B"), Route("C", came_from=rng.choice("DF"))
        world.margins.append(Margin(first, second, rng.choice([120, 180]), rng.choice([0, 60])))


def clock(seconds):
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def _infrastructure(world, *, as_lines):
    """As lines, the file gives the whole railway. As sections, only their ends."""

    def entry(heading, **values):
        given = (
            f"{key} = {json.dumps(value)}" for key, value in values.items() if value is not None
        )
        return "\n".join([heading, *given])

    def named(route):
        return {"from": route.came_from, "track": route.track, "to": route.to}

    def line(places, **rules):
        times = [world.railway.edges[edge]["length"] for edge in pairwise(places)]
        return entry("[[lines]]", places=[*places], running_times=times, **rules)

    entries = [
        entry(
            f"[places.{place}]",
            alternatives=[[1, 2]] if place in world.alternatives else None,
            tracks=9 if place in world.loops else None,
        )
        for place in sorted(world.alternatives | world.loops)
    ]
    for places, *rules in world.stretches:
        rules = dict(zip(Stretch._fields[1:], rules, strict=True))
        ends = [places[0], places[-1]]
        entries.append(
            line(places, **rules) if as_lines else entry("[[sections]]", between=ends, **rules)
        )
    if as_lines:
        entries += [line(places, crossings=[*places]) for places in ("ABCDE", "ABCFG")]
    for route, holds, before, after, state in world.movements:
        times = {"before": before, "after": after}
        entries.append(
            entry("[[places.C.movements]]", **named(route), holds=holds, state=state, **times)
        )
    for first, second, margin, reverse_margin in world.margins:
        entries.append(entry("[[places.C.margins]]", margin=margin, reverse_margin=reverse_margin))
        entries.append(entry("[places.C.margins.first]", **named(first)))
        entries.append(entry("[places.C.margins.second]", **named(second)))
    return "\n".join(entries)


def _stopping_trains(world):
    """Enough trains of another day to show the railway's places and usual running times."""
    for number, way in enumerate(["ABCDE", "ABCFG"] * 5):
        lengths = [world.railway.edges[edge]["length"] for edge in pairwise(way)]
        times = accumulate(lengths, initial=3 * MIDNIGHT)
        yield f"other{number}", [Call(p, "", t, t) for p, t in zip(way, times, strict=True)]


def write_world(world, folder, *, as_lines=False):
    """The feed, and the settings to run it with. A train after midnight is of the next day."""
    days = 1 + max(calls[0].arrival // MIDNIGHT for calls in world.trains.values())
    if len(world.railway) > 3 and not as_lines:
        world = replace(world, trains=world.trains | dict(_stopping_trains(world)))
    stops = sorted({call[:2] for calls in world.trains.values() for call in calls})
    days_later = {name: calls[0].arrival // MIDNIGHT for name, calls in world.trains.items()}

    def stop(name, at):
        return ":".join(world.trains[name][at][:2])

    files = {
        "agency": ["agency_timezone", "UTC"],
        "routes": ["route_id,route_type", "r,2"],
        "calendar_dates": [
            "service_id,date,exception_type",
            "0,20260105,1",
            "1,20260106,1",
            "3,20260120,1",
        ],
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
    (folder / "infrastructure.toml").write_text(_infrastructure(world, as_lines=as_lines))
    names = ("setup", "release", "headway", "min_turn", "max_turn", "period", "touching")
    settings = {name: getattr(world, name) for name in names}
    settings |= {
        "caution": False,  # the simulation knows only what is declared
        "date": DAY,
        "days": days,
        "infrastructure": folder / "infrastructure.toml",
    }
    if world.closures:
        rows = (f"{what},{clock(start)},{clock(end)}" for what, start, end in world.closures)
        (folder / "closures.csv").write_text("\n".join(["resource,start,end", *rows]))
        settings["closures"] = folder / "closures.csv"
    return feed, settings


def choices(world, run):
    """Every selection, as its assignments' ids and as the simulation's {train: calls}."""
    options = candidates(world, run)
    for picked in product(*options.values()):
        ids, timings = zip(*picked, strict=True)
        yield ids, dict(zip(options, timings, strict=True))


def candidates(world, run):
    """{train: [(assignment id, calls)]}"""
    options, zero_ms = defaultdict(list), run.clock.on_first_day(0)
    times = ("assignment_id", "arrival_ms", "departure_ms", "track")
    searched = run.optional("call_times").select(times).rows_by_key("assignment_id")
    for row in run.assignments.filter(~pl.col("is_auxiliary")).iter_rows(named=True):
        name = row["train"].partition("@")[0]
        changed = dict(re.findall(r"(\w) track (\d)", row["assignment"]))
        shift, plan = row["shift_ms"] // 1000, world.trains[name]
        calls = [
            Call(c.place, changed.get(c.place, c.track), c.arrival + shift, c.departure + shift)
            for c in plan
        ]
        if own := searched.get(row["assignment_id"]):
            calls = [
                Call(c.place, track or "", *(Fraction(ms - zero_ms, 1000) for ms in times))
                for c, (*times, track) in zip(plan, own, strict=True)
            ]
        for stop in (
            run.optional("pass_times").filter(assignment_id=row["assignment_id"]).rows(named=True)
        ):
            stands = Fraction(stop["departure_ms"] - stop["arrival_ms"], 1000)
            call = calls[stop["sequence"]]
            calls[stop["sequence"]] = call._replace(then=(*call.then, (stop["place"], stands)))
        if row["is_planned"] or row["is_usable"] or not row["is_pinned"]:
            options[name].append((row["assignment_id"], calls))
    assert options.keys() == world.trains.keys()
    return options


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
