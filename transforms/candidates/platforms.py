"""Candidates that use other platforms than the plan."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations, islice, product
from typing import NamedTuple

import polars as pl
from railcliques.transforms.core import schemas, shapes
from railcliques.transforms.core.schemas import PLANNED

DEFAULT_CANDIDATES = 8


class _Move(NamedTuple):
    visit: int
    place: str
    nth_visit: int
    track: str


def change_name(place: str, nth_visit: int, track: str) -> str:
    """A part of an assignment's name."""
    return f"{place}{f' (visit {nth_visit})' * (nth_visit > 1)} track {track}"


def platform_options(
    visits: shapes.Visits,
    groups: Mapping[str, Sequence[Sequence[str]]],
    spare: shapes.Table | None = None,
) -> shapes.PlatformOptions:
    """Each other `track` that a visit could use, in order of preference.

    `groups` gives, for each place, the platforms that can stand in for each other. `spare` has
    further ones by `visit`, which are not `is_declared`.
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
    )
    options = options.unique(maintain_order=True).cast({"place": visits.schema["place"]})
    nth_visit = pl.col("visit").rank("dense").over("train", "place").cast(pl.Int64)
    found = [visits.join(options.with_row_index("preference"), on=["place", "track"])]
    if spare is not None:
        found.append(visits.join(spare.rename({"track": "new_track"}), on="visit"))
    return (
        pl.concat(found, how="diagonal")
        .sort("visit", "preference", "new_track")
        .with_columns(nth_visit=nth_visit, is_declared=pl.col("preference").is_not_null())
        .select("train", "visit", "place", "nth_visit", "is_declared", track="new_track")
    )


def platform_changes(
    options: shapes.PlatformOptions, change_cost: float, cap: int
) -> tuple[shapes.PlatformChanges, int]:
    """The visits that each candidate moves to another `track`; and how many trains met the cap."""
    movable = (
        options.group_by("train", "visit", "place", "nth_visit", maintain_order=True)
        .agg("track")
        .group_by("train", maintain_order=True)
        .agg("visit", "place", "nth_visit", "track")
    )
    rows, capped = [], 0
    for train, *stops in movable.iter_rows():
        choices = [
            [_Move(visit, place, count, track) for track in tracks]
            for visit, place, count, tracks in zip(*stops, strict=True)
        ]
        found = list(islice(_fewest_first(choices), cap))
        capped += len(found) == cap
        names: set[str] = set()
        for moves in found[: cap - 1]:
            name = ", ".join(change_name(*move[1:]) for move in moves)
            while name in names:  # spelt alike by chance
                name += " (2)"
            names.add(name)
            rows += [(train, name, len(moves) * change_cost, *move) for move in moves]
    changes = pl.DataFrame(rows, schemas.VISIT_CHANGES, orient="row")
    return changes.cast({"train": options.schema["train"]}), capped


def by_assignment(
    holds: shapes.Holds,
    visits: shapes.Visits,
    other_tracks: shapes.Table,
    changes: shapes.PlatformChanges,
) -> shapes.Holds:
    """Each of a train's assignments with the `holds` that apply on the tracks that it uses."""
    holds = holds.with_columns(every_ms=None, row=None)
    if other_tracks.is_empty():  # as is usual; it spares two joins
        return holds.with_columns(assignment=pl.lit(PLANNED), cost=0.0)
    plans = holds.select(pl.col("train").unique(), assignment=pl.lit(PLANNED), cost=0.0)
    assignments = pl.concat([plans, changes.select("train", "assignment", "cost").unique()])
    moved = changes.select("assignment", "visit", new_track="track")
    used_track = pl.coalesce("new_track", pl.lit(visits["track"]).gather(pl.col("visit")))
    return (
        holds.join(assignments, on="train")
        .join(moved, on=["assignment", "visit"], how="left")
        .filter(pl.col("visit").is_null() | (pl.col("track") == used_track))
    )


def _fewest_first(choices: list[list[_Move]]) -> Iterator[tuple[_Move, ...]]:
    for count in range(1, len(choices) + 1):
        for stops in combinations(choices, count):
            yield from product(*stops)
