"""Candidates that use other platforms than the plan."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations, islice, product

import polars as pl

from railcliques.transforms import schemas

Groups = Mapping[str, Sequence[Sequence[str]]]
"""For each place, the groups of platforms that can stand in for each other."""

DEFAULT_CANDIDATES = 8
PLATFORM = pl.format("{} track {}", "place", "track").alias("resource")
_CHANGES = pl.Schema(
    {
        "train": pl.String,
        "assignment": pl.String,
        "cost": pl.Float64,
        "call": pl.UInt32,
        "new_track": pl.String,
    }
)


def with_alternatives(
    platforms: pl.DataFrame, others: pl.DataFrame, groups: Groups, change_cost: float, cap: int
) -> tuple[pl.DataFrame, int]:
    """All allocations of the plan and of its candidates; and how many trains met the cap."""
    columns = ("resource", "train", "start_ms", "end_ms")
    held = pl.concat([platforms, others.select(columns)], how="diagonal")
    changes, capped = _changes(platforms, groups, change_cost, cap)
    candidates = (
        changes.select("train", "assignment", "cost")
        .unique()
        .join(held, on="train")
        .join(changes.drop("cost"), on=["train", "assignment", "call"], how="left")
        .with_columns(track=pl.col("new_track"))
        .with_columns(resource=pl.coalesce(PLATFORM, "resource"))
    )
    plan = held.with_columns(assignment=pl.lit(schemas.PLANNED), cost=0.0)
    both = pl.concat(frame.select(*columns, "assignment", "cost") for frame in (plan, candidates))
    return schemas.conform(
        both.with_columns(every_ms=None, row=None), schemas.READ_ALLOCATIONS
    ), capped


def _changes(
    platforms: pl.DataFrame, groups: Groups, change_cost: float, cap: int
) -> tuple[pl.DataFrame, int]:
    """Each candidate's changed calls. Linked trains keep their platform, or they would part."""
    options = pl.DataFrame(
        [
            (name, track, other)
            for name, own_groups in groups.items()
            for group in own_groups
            for track, other in product(group, group)
            if other != track
        ],
        dict.fromkeys(("place", "track", "new_track"), pl.String),
        orient="row",
    ).unique(maintain_order=True)
    movable = (
        platforms.filter(pl.col("stand").is_null())
        .join(options.with_row_index("preference"), on=["place", "track"])
        .sort("call", "preference")
        .group_by("train", "call", "place", maintain_order=True)
        .agg("new_track")
        .with_columns(visit=pl.int_range(1, pl.len() + 1).over("train", "place"))
        .group_by("train", maintain_order=True)
        .agg(moves=pl.struct("call", "place", "visit", "new_track"))
    )
    rows, capped = [], 0
    for train, moves in movable.iter_rows():
        choices = [
            [
                (m["call"], f"{m['place']}{f' (visit {v})' * (v > 1)} track {t}", t)
                for t in m["new_track"]
            ]
            for m in moves
            for v in [m["visit"]]
        ]
        found = list(islice(_fewest_first(choices), cap))
        capped += len(found) == cap
        for changed in found[: cap - 1]:
            name = ", ".join(label for _, label, _ in changed)
            cost = len(changed) * change_cost
            rows += [(train, name, cost, call, track) for call, _, track in changed]
    return pl.DataFrame(rows, _CHANGES, orient="row"), capped


_Move = tuple[int, str, str]


def _fewest_first(choices: list[list[_Move]]) -> Iterator[tuple[_Move, ...]]:
    for count in range(1, len(choices) + 1):
        for calls in combinations(choices, count):
            yield from product(*calls)
