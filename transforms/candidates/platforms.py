"""Candidates that use other platforms than the plan."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations, islice, product
from typing import NamedTuple

import polars as pl
from railcliques.transforms.core.schemas import PLANNED

DEFAULT_CANDIDATES = 8
_CHANGES = pl.Schema(
    {
        "train": pl.String,
        "assignment": pl.String,
        "cost": pl.Float64,
        "visit": pl.Int64,
        "track": pl.String,
    }
)


class _Move(NamedTuple):
    visit: int
    track: str
    label: str


def platform_changes(
    visits: pl.DataFrame,
    groups: Mapping[str, Sequence[Sequence[str]]],
    change_cost: float,
    cap: int,
) -> tuple[pl.DataFrame, int]:
    """The visits that each candidate moves to another `track`; and how many trains met the cap.

    `groups` gives, for each place, the platforms that can stand in for each other.
    """
    options = pl.DataFrame(
        [
            (place, track, other)
            for place, own_groups in groups.items()
            for group in own_groups
            for track, other in product(group, group)
            if other != track
        ],
        dict.fromkeys(("place", "track", "new_track"), pl.String),
        orient="row",
    ).unique(maintain_order=True)
    movable = (
        visits.join(options.with_row_index("preference"), on=["place", "track"])
        .sort("visit", "preference")
        .group_by("train", "visit", "place", maintain_order=True)
        .agg("new_track")
        .with_columns(count=pl.int_range(1, pl.len() + 1).over("train", "place"))
        .group_by("train", maintain_order=True)
        .agg("visit", "place", "count", "new_track")
    )
    rows, capped = [], 0
    for train, *stops in movable.iter_rows():
        choices = [_moves(*stop) for stop in zip(*stops, strict=True)]
        found = list(islice(_fewest_first(choices), cap))
        capped += len(found) == cap
        for moves in found[: cap - 1]:
            name, cost = ", ".join(move.label for move in moves), len(moves) * change_cost
            rows += [(train, name, cost, move.visit, move.track) for move in moves]
    return pl.DataFrame(rows, _CHANGES, orient="row"), capped


def by_assignment(holds: pl.DataFrame, visits: pl.DataFrame, changes: pl.DataFrame) -> pl.DataFrame:
    """Each of a train's assignments with the `holds` that apply on the tracks that it uses."""
    plans = holds.select(pl.col("train").unique(), assignment=pl.lit(PLANNED), cost=0.0)
    assignments = pl.concat([plans, changes.select("train", "assignment", "cost").unique()])
    moved = changes.select("assignment", "visit", new_track="track")
    used_track = pl.coalesce("new_track", pl.lit(visits["track"]).gather(pl.col("visit")))
    return (
        holds.join(assignments, on="train")
        .join(moved, on=["assignment", "visit"], how="left")
        .filter(pl.col("visit").is_null() | (pl.col("track") == used_track))
        .with_columns(every_ms=None, row=None)
    )


def _moves(visit: int, place: str, count: int, tracks: list[str]) -> list[_Move]:
    where = place if count == 1 else f"{place} (visit {count})"
    return [_Move(visit, track, f"{where} track {track}") for track in tracks]


def _fewest_first(choices: list[list[_Move]]) -> Iterator[tuple[_Move, ...]]:
    for count in range(1, len(choices) + 1):
        for stops in combinations(choices, count):
            yield from product(*stops)
