"""The part of a vehicle's wait that depends on both its trains' shifts.

Between the two claims a gap can open, and a third train must not slip into it. That is a rule
about three trains, so it needs a variable of its own. A *watch* is an auxiliary train for one
instant of the gap, and its three assignments say why the instant is safe:

- "not yet arrived" excludes the first train's candidates that have arrived by then;
- "already gone" excludes the second train's candidates that leave later;
- "waiting" excludes every other train's candidates that hold the resource then.

Only a gap into which some candidate fits is watched, at enough instants to catch each.
"""

import polars as pl
from railcliques.transforms.cliques.rule import gap_ms, states_clash
from railcliques.transforms.core import schemas, shapes
from railcliques.transforms.core.settings import Touching
from railcliques.transforms.links.nearby import holds_near, of_other_vehicles, with_near_times

_REASONS = ["not yet arrived", "already gone", "waiting"]
_NOT_ARRIVED, _GONE, _WAITING = range(3)
_START, _END = pl.col("start_ms"), pl.col("end_ms")
_NEAR_START, _NEAR_END = pl.col("near_start"), pl.col("near_end")
_INSTANT = pl.col("instant")  # in half milliseconds, so that it can lie between two times


def watch_gaps(
    holds: shapes.LinkedHolds,
    claims: shapes.Claims,
    everyone: shapes.AnyHolds,
    pairs: shapes.HoldPairs,
    exempt: shapes.ExemptIds,
    first_id: int,
    touching: Touching,
    period_ms: int | None,
) -> tuple[shapes.Watches, shapes.AuxiliaryRows]:
    """The watches' assignments, numbered from `first_id`, and the rows of their resources.

    `everyone` has all claims and allocations, and the closures with a null `assignment_id`.
    A trusted plan has its own watches for the `exempt` trains.
    """
    states = everyone.select("hold_id", "train_id", "state").unique()
    visitors = (
        holds_near(_gaps(claims, pairs, touching), everyone, period_ms)
        .pipe(of_other_vehicles, pairs)
        .pipe(of_other_vehicles, pairs, "other_hold_id", pl.col("offset_ms"))
        .join(states, on="hold_id")
        .join(states, left_on="near_id", right_on="hold_id", suffix="_near")
        .join(exempt, on=exempt.columns, how="anti")
        .filter(
            states_clash("state", "state_near"),
            # The wait is the first train's own. A closure has no train.
            pl.col("train_id").ne_missing(pl.col("train_id_near")) | (pl.col("near_lap_ms") != 0),
        )
        .pipe(with_near_times, everyone)
    )
    watches = _watches(visitors.filter(_NEAR_START >= _START, _NEAR_END <= _END))
    own = holds.select("hold_id", "assignment_id", "is_planned", "start_ms", "end_ms")
    arrived = watches.join(own, on="hold_id").filter(2 * _START < _INSTANT)
    not_gone = watches.join(own, left_on="other_hold_id", right_on="hold_id").filter(
        2 * (_END + pl.col("offset_ms")) > _INSTANT
    )
    present = watches.join(visitors, on=["hold_id", "other_hold_id", "offset_ms"]).filter(
        _INSTANT.is_between(2 * _NEAR_START, 2 * _NEAR_END)
    )

    # Each set of exclusions is one instant on the watch's resource. Two third trains may be one
    # vehicle, so each has a set of its own.
    third = pl.struct("near_id", "near_lap_ms").rank("dense").over("watch") - 1
    excluded = pl.concat(
        frame.select("watch", pl.col("assignment_id", "set").cast(pl.Int64))
        for frame in (
            arrived.with_columns(set=_NOT_ARRIVED),
            not_gone.with_columns(set=_GONE),
            present.drop_nulls("near_assignment").with_columns(
                assignment_id="near_assignment", set=_WAITING + third
            ),
        )
    )
    reason = pl.col("set").clip(upper_bound=_WAITING)
    excluding = excluded.unique(["watch", "set"]).with_columns(
        assignment_id=first_id + len(_REASONS) * pl.col("watch") + reason
    )
    rows = pl.concat([excluded, excluding]).with_columns(
        resource=pl.format("watch {}", "watch"),
        start_ms=2 * pl.col("set"),
        end_ms=2 * pl.col("set") + 1,
    )
    closed = present.filter(pl.col("near_assignment").is_null())
    assignments = _assignments(watches, arrived, not_gone, closed, first_id)
    return assignments, schemas.conform(rows, schemas.AUXILIARY_ROWS)


def _gaps(claims: pl.DataFrame, pairs: pl.DataFrame, touching: Touching) -> pl.DataFrame:
    """For each wait, the longest span that an allocation could hold without meeting a claim."""
    ends = claims.group_by("hold_id").agg(pl.col("resource").first(), free=_END.min())
    starts = claims.group_by(other_hold_id="hold_id").agg(taken=_START.max())
    return (
        pairs.filter("is_wait")
        .join(ends, on="hold_id")
        .join(starts, on="other_hold_id")
        .select(
            "hold_id",
            "other_hold_id",
            "offset_ms",
            "resource",
            start_ms=pl.col("free") + gap_ms(touching),
            end_ms=pl.col("taken") + pl.col("offset_ms") - gap_ms(touching),
        )
        .filter(_START <= _END)
    )


def _watches(fitting: pl.DataFrame) -> pl.DataFrame:
    """Instants as far apart as the shortest visitor is long: each visitor then holds one."""
    wait = ["hold_id", "other_hold_id", "offset_ms"]
    length = _NEAR_END - _NEAR_START
    step = length.filter(length > 0).min().over(wait)
    instant = (
        pl.when(length > 0).then(2 * ((_NEAR_END - 1) // step * step) + 1).otherwise(2 * _NEAR_END)
    )
    return (
        fitting.select(*wait, instant=instant)
        .unique()
        .sort(pl.all())
        .with_columns(watch=pl.int_range(pl.len()))
    )


def _assignments(
    watches: pl.DataFrame,
    arrived: pl.DataFrame,
    not_gone: pl.DataFrame,
    closed: pl.DataFrame,
    first_id: int,
) -> pl.DataFrame:
    def among(frame: pl.DataFrame) -> pl.Expr:
        return pl.col("watch").is_in(frame["watch"].implode())

    planned_reason = (
        pl.when(~among(arrived.filter("is_planned")))
        .then(_NOT_ARRIVED)
        .when(~among(not_gone.filter("is_planned")))
        .then(_GONE)
        .otherwise(_WAITING)
    )
    reasons = pl.DataFrame({"assignment": _REASONS}).with_row_index("reason")
    is_closed = among(closed) & (pl.col("reason") == _WAITING)
    return watches.join(reasons, how="cross", maintain_order="left_right").select(
        "watch",
        "assignment",
        assignment_id=first_id + pl.int_range(pl.len()),
        is_planned=pl.col("reason") == planned_reason,
        unusable_cause=pl.when(is_closed).then(pl.lit("meets a closure")),
    )
