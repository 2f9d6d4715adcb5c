"""Rule 11, against brute force: whatever the plan does is allowed, and nothing worse."""

import os
import random
from collections import Counter
from dataclasses import replace
from itertools import combinations, product

import networkx as nx
import polars as pl
import pytest

import railcliques
from tests import oracle, simulation, worlds
from tests.effort import IS_LONG
from tests.processes import assert_same_tables
from tests.timetables import DAY, write_feed

SEEDS = int(os.environ.get("RAILCLIQUES_SEEDS", "60" if IS_LONG else "6"))


def longest_overlaps(uses, touching, period):
    """{(resource, two owners): length}, of uses like (resource, owner, (start, end), state)."""
    found = {}
    for (what, one, a, state), (where, other, b, other_state) in combinations(uses, 2):
        if what != where or one == other or (state and state == other_state):
            continue
        for lap in range(-6, 7) if period else [0]:
            start, end = (time + lap * (period or 0) for time in b)
            if oracle.meet(a, (start, end), touching):
                key = what, frozenset((one, other))
                found[key] = max(found.get(key, 0), min(a[1], end) - max(a[0], start))
    return found


def is_no_worse(now, planned):
    return all(length <= planned.get(key, -1) for key, length in now.items())


@pytest.mark.parametrize("touching", ["allow", "conflict"])
@pytest.mark.parametrize("period", [None, 16])
def test_every_selection_of_a_table(touching, period):
    verdicts = Counter()
    for seed in range(SEEDS):
        rng = random.Random(seed)
        rows = oracle.random_rows(seed, most=16)
        states = {row[:2]: rng.choice([None, None, "up", "down"][: 2 + seed % 3]) for row in rows}
        frame = oracle.frame_of(rows).with_columns(
            way=pl.Series([states[row[:2]] for row in rows], dtype=pl.String)
        )
        settings = {"touching": touching, "period": period and f"{period}ms"}
        tables = railcliques.conflict_cliques(
            frame, trust_plan=True, columns={"state": "way"}, **settings
        )

        def overlaps(chosen, rows=rows, states=states):
            own = oracle.merged([row for row in rows if row[1:3] in chosen])
            uses = [(r, t, times, states[r, t]) for r in own for (t, _), times in own[r]]
            return longest_overlaps(uses, touching, period)

        names = tables.assignments["train", "assignment"].rows()
        planned = overlaps(tables.assignments.filter("is_planned")["train", "assignment"].rows())
        excused = tables["excused"].select("resource", "train", "other_train", "overlap_ms")
        assert {(r, frozenset(two)): ms for r, *two, ms in excused.rows()} == planned, seed
        allows, unusable = worlds.judge_by(tables), oracle.unusable(rows, touching, period)
        options = tables.assignments.group_by("train").agg("assignment_id")["assignment_id"]
        selections = list(product(*options.to_list()))
        for ids in selections:
            chosen = [names[i] for i in ids]
            expected = unusable.isdisjoint(chosen) and is_no_worse(overlaps(chosen), planned)
            assert allows(ids) == expected, (seed, chosen)
            verdicts[expected] += bool(planned)
        ids = rng.choice(selections)
        assert railcliques.check(tables, tables.assignments[list(ids)]).is_clean == allows(ids)
    assert min(verdicts[True], verdicts[False]) > 0


def on_platforms(plan, now):
    """Each train with its vehicle's wait for the next. Those of a stand or a turn never meet."""
    ends, stands = {}, nx.Graph()
    for link in plan.links:
        one, other = now.trains[link.train][link.at], now.trains[link.other][link.other_at]
        idle = plan.trains[link.other][link.other_at].arrival
        idle -= plan.trains[link.train][link.at].departure
        if link.connection is None and one[:2] == other[:2] and idle <= plan.max_turn:
            ends[link.train] = max(ends.get(link.train, 0), other.arrival - plan.setup)
            stands.add_edge(link.train, link.other)
    uses = [
        (call[:2], name, (call.arrival - plan.setup, max(call.departure + plan.release, end)), None)
        for name, calls in now.trains.items()
        for call in calls
        for end in [ends.get(name, 0) if call.place == "B" else 0]
    ]
    found = longest_overlaps(uses, plan.touching, None)
    together = [*nx.connected_components(stands), *({e.train, e.other} for e in plan.links)]
    return {key: ms for key, ms in found.items() if not any(key[1] <= s for s in together)}


def trusted_run(world, seed, publish, folder):
    feed, settings = worlds.write_world(world, folder)
    shifts = random.Random(seed).choice([None, "-2m:2m:1m", "-2m:2m:1m", "0s:6m:90s", "-1m:1m:30s"])
    return publish(feed, shifts=shifts, trust_plan=True, **settings)


def test_every_selection_of_linked_trains_at_a_platform(publish, tmp_path):
    seen = Counter()
    for seed in range(2 * SEEDS):
        world = worlds.linked_world(seed)
        links = [link for link in world.links if link.connection is None]
        world = replace(world, links=links, stretches=[], closures=[], headway=None, period=None)
        if not (planned := on_platforms(world, world)):
            continue
        run = trusted_run(world, seed, publish, tmp_path / str(seed))
        allows = worlds.judge_by(run)
        for ids, selection in worlds.choices(world, run):
            now = simulation.moved(world, selection)
            expected = is_no_worse(on_platforms(world, now), planned)
            expected &= not simulation.broken_links(world, now)
            assert allows(ids) == expected, (seed, world, selection)
            seen[expected] += 1
        seen["windows"] += run.assignments["train"].str.contains("~window").any()
    assert min(seen[True], seen[False], seen["windows"]) > 0


@pytest.mark.parametrize("make_world", [worlds.linked_world, worlds.network_world])
def test_the_plan_and_all_that_can_run_are_allowed_and_check_agrees(make_world, publish, tmp_path):
    excused = 0
    for seed in range(100, 100 + SEEDS):
        world, rng = replace(make_world(seed), closures=[]), random.Random(seed)
        run = trusted_run(world, seed, publish, tmp_path / str(seed))
        allows, by_verdict = worlds.judge_by(run), {True: [], False: []}
        plan = run.assignments.filter("is_planned", ~pl.col("is_auxiliary"))
        assert allows(plan["assignment_id"].to_list()) or world.period, seed
        # Without a train's way, its times between calls are not those of the simulation.
        knows_ways = all(warning.code != "ambiguous_way" for warning in run.manifest.warnings)
        for ids, selection in worlds.choices(world, run):
            can_run = knows_ways and simulation.can_run(world, selection)
            assert allows(ids) or not can_run, (seed, selection)
            by_verdict[allows(ids)].append(ids)
        for verdict, found in by_verdict.items():
            for ids in rng.sample(found, min(len(found), SEEDS // 5)):
                chosen = run.assignments[list(ids)]
                assert railcliques.check(run, chosen).is_clean == verdict, (seed, chosen)
        excused += len(run["excused"])
    assert excused


CLOSE = {"a": "A1 8:00, B1 8:10", "b": "A2 8:01, B2 8:11", "c": "A3 8:03, B3 8:13"}


def test_check_tells_excused_conflicts_from_new_ones(railway, cli, write):
    run = railway(CLOSE, headway="2m", shifts="-1m:1m:30s", trust_plan=True)
    plan = cli("check", run.folder)
    assert (plan.status, "trusted plan has them: 2 conflicts" in plan.out) == (0, True)
    assert run.manifest.summary.excused == 2
    rows = "a@2026-01-05,planned +30s\nb@2026-01-05,planned +0s\nc@2026-01-05,planned +0s"
    closer = ("check", run.folder, "--selection", write("s.csv", f"train,assignment\n{rows}"))
    found = cli(*closer, "--json").json
    assert [(c["duration_ms"], c["planned_ms"]) for c in found["conflicts"]] == [
        (90_000, 60_000)
    ] * 2
    assert (found["excused"], "for 1m30s, and the plan has 1m" in cli(*closer).out) == ([], True)
    assert railcliques.solve(run).cost == 0


def test_it_is_never_the_default_and_excuses_no_closure(railway, write):
    assert "excused" not in railway(CLOSE, headway="2m")
    closures = write("c.csv", "resource,start,end\nA > B entry,8:02:30,8:02:40")
    run = railway(CLOSE, headway="2m", closures=closures, trust_plan=True)
    assert railcliques.check(run).unusable["train", "unusable_resource"].rows() == [
        ("b@2026-01-05", "A > B entry")
    ]


def test_people_see_every_allocation_whatever_the_split(railway):
    settings = {"headway": "2m", "shifts": "0s:1m:1m"}
    run = railway(CLOSE, trust_plan=True, **settings)
    assert_same_tables(run, railway(CLOSE, trust_plan=True, partitions=3, **settings))
    seen, plain = (
        tables.allocations.select("resource", "assignment_id", "start_ms").sort(pl.all())
        for tables in (run.without_auxiliaries(), railway(CLOSE, **settings))
    )
    assert seen.equals(plain)


def test_a_connection_that_the_plan_breaks_may_stay_as_short(publish, tmp_path):
    trips = {"feeder": "A1 8:00, B1 8:10", "onward": "B2 8:12, D1 8:30"}
    feed = write_feed(tmp_path / "feed", trips, transfers=["1,feeder,onward,B:1,B:2,300"])
    run = publish(feed, date=DAY, trust_plan=True)
    assert (run["links"]["min_ms"].to_list(), railcliques.check(run).is_clean) == ([120_000], True)


def test_diff_tells_what_a_change_does_to_the_excused_conflicts(railway, cli):
    old = railway(CLOSE, headway="2m", trust_plan=True).folder
    closer = CLOSE | {"b": "A2 8:00:30, B2 8:11", "c": "A3 8:03, B3 8:12"}
    found = cli("diff", old, railway(closer, headway="2m", trust_plan=True).folder, "--json").json
    assert (found["conflicts_came"], found["excused_went"]) == ([], [])
    assert found["excused_grew"] == [["A > B entry", "a", "b"]]
    assert found["excused_came"] == [["A > B exit", "b", "c"]]


def test_the_plan_is_the_timetable_even_where_no_shift_is_zero():
    frame = pl.DataFrame(
        {"resource": "P", "train": ["a", "b"], "start": [0, 360], "end": [300, 600]}
    )
    with pytest.warns(railcliques.InputWarning):
        tables = railcliques.conflict_cliques(frame, trust_plan=True, shifts="2m:6m:2m", pin=["b"])
    assert (len(tables["excused"]), railcliques.check(tables).is_clean) == (0, False)
