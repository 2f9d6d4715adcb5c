"""Capacity constraints allow just the selections that a count at every instant allows."""

import random
from itertools import combinations, product

import polars as pl
import pytest

import railcliques
from railcliques import InputError
from tests import oracle
from tests.effort import some

CAPACITIES = {"R": 2, "S": 3, "T": 1}
NAMED = {"columns": {"capacity": "tracks"}}


def with_tracks(rows):
    return oracle.frame_of(rows).with_columns(tracks=pl.col("resource").replace_strict(CAPACITIES))


def crowded_rows(seed, lengths):
    rng, rows = random.Random(seed), []
    for train, assignment in product("abcde", "xy"):
        for resource in rng.sample("RRST", 2):
            start = rng.randrange(12 if resource != "T" else 60)
            length = rng.choice(lengths) if resource != "T" else 1
            rows.append((resource, train, assignment, start, start + length))
    return rows


def is_there(span, instant, touching, period):
    instants = [instant + lap * period for lap in range(-8, 9)] if period else [instant]
    if touching == "conflict":
        return any(span[0] <= at <= span[1] for at in instants)
    return any(span[0] < at < span[1] for at in instants)


def crowds(rows, touching, period):
    """[(capacity, the assignments that are there)], for every resource and half millisecond."""
    return {
        (CAPACITIES[resource], frozenset(there))
        for resource, held in oracle.merged(rows).items()
        for half in range(2 * 70)
        if (there := [n for n, span in held if is_there(span, half / 2, touching, period)])
    }


def model_rows(tables):
    names = tables.assignments["train", "assignment"].rows()
    rows = tables.constraints.with_columns(capacity=1)
    return [
        (group["capacity"][0], frozenset(names[member] for member in group["assignment_id"]))
        for table in (rows, tables.capacity_constraints)
        for group in table.partition_by("constraint_id")
    ]


def allowed(limits, selections):
    return [s for s in selections if all(len(s & names) <= most for most, names in limits)]


@pytest.mark.parametrize("period", [None, 16])
@pytest.mark.parametrize("touching", ["conflict", "allow"])
@pytest.mark.parametrize("seed", some(range(12)))
def test_the_rows_equal_a_brute_force_over_all_selections(seed, touching, period):
    rows = crowded_rows(seed, (0, 1, 3, 6) if touching == "conflict" else (1, 2, 4, 6))
    settings = {"touching": touching, "period": period and f"{period}ms", **NAMED}
    tables = railcliques.conflict_cliques(with_tracks(rows), **settings)
    usable = set(tables.assignments.filter("is_usable")["train", "assignment"].rows())
    choices = [[(train, a) for a in "xy" if (train, a) in usable] + [None] for train in "abcde"]
    selections = [frozenset(chosen) - {None} for chosen in product(*choices)]
    possible = allowed(crowds(rows, touching, period), selections)
    assert allowed(model_rows(tables), selections) == possible

    for chosen in random.Random(seed).sample(selections[:-1], 4):
        frame = pl.DataFrame(sorted(chosen), ["train", "assignment"], orient="row")
        found = railcliques.check(tables, frame)
        assert (found.conflicts.is_empty() and found.overloads.is_empty()) == (chosen in possible)

    limits = [limit for limit in model_rows(tables) if limit[0] > 1]
    assert all(len({train for train, _ in names}) > most for most, names in limits)
    for pair in combinations(limits, 2):
        for (most, names), (other_most, others) in (pair, pair[::-1]):
            assert not (names <= others and most >= other_most)
    assert set(tables.cliques["resource"]) <= {"T"}


def test_the_brute_force_sees_crowds():
    counts = [
        len(railcliques.conflict_cliques(with_tracks(rows), **NAMED).capacity_constraints)
        for rows in (crowded_rows(seed, (1, 2, 4, 6)) for seed in range(4))
    ]
    assert min(counts) > 0


def test_a_column_that_is_called_capacity_switches_nothing_off():
    rows = with_tracks([("R", "a", "x", 0, 5), ("R", "b", "x", 1, 4)])
    unnamed = railcliques.conflict_cliques(rows.rename({"tracks": "capacity"}))
    assert len(unnamed.cliques) == 1
    assert railcliques.conflict_cliques(rows, **NAMED).cliques.is_empty()


@pytest.mark.parametrize(
    ("first", "second", "said"),
    [
        ("2,", "0,", r"row 3, column tracks, value '0': not a capacity"),
        ("2,", "1.5,", "value '1.5': not a capacity"),
        ("2,", "two,", "value 'two': not a capacity"),
        ("2,", "2,left", "a resource with states holds one train"),
        ("2,", "3,", "'R' has the capacities 2 and 3"),
        ("2,", ",", "'R' has the capacities 1 and 2"),
    ],
)
def test_a_capacity_that_is_unclear_is_refused(first, second, said, write, publish):
    header = "resource,train,start,end,tracks,lie"
    table = write("t.csv", f"{header}\nR,a,0,5,{first}\nR,b,1,4,{second}\n")
    with pytest.raises(InputError, match=said):
        publish(table, columns={"capacity": "tracks", "state": "lie"})
