"""Stands: stays on one platform that the trains of one vehicle share, and hand over in turn."""

import numpy as np
import polars as pl
from railcliques.transforms.cliques.merge import merged_by, stays_by
from railcliques.transforms.cliques.rule import gap_ms
from railcliques.transforms.core import shapes
from railcliques.transforms.core.components import leaders
from railcliques.transforms.core.frames import frame_of, with_rows_changed
from railcliques.transforms.core.settings import Touching
from railcliques.transforms.timetable.visits import at_both_ends

_START, _END, _HANDOVER = pl.col("start_ms"), pl.col("end_ms"), pl.col("handover_ms")
_TIMES = pl.col("start_ms", "end_ms", "handover_ms")


def tied_together(ties: shapes.Ties) -> shapes.Groups:
    """Each `member` that `ties` name, the lowest of its `group`, and its `lap_ms` from that one.

    The ties' columns are two members, and what to add to the second's times.
    """
    ends, offset_ms = ties[:, :2].to_numpy(), ties.to_series(2).to_numpy()
    is_member = np.bincount(ends.ravel()) > 0  # they number rows, so none is large
    member, pairs = np.flatnonzero(is_member), (np.cumsum(is_member) - 1)[ends]
    leader, lap_ms = leaders(len(member), pairs), np.zeros(len(member), np.int64)
    # Laps spread from each group's lowest member, one tie further in each round.
    one, other = np.concatenate([pairs, pairs[:, ::-1]]).T
    step_ms = np.concatenate([offset_ms, -offset_ms])
    is_known = leader == np.arange(len(member))
    while (leads_on := is_known[one] & ~is_known[other]).any():
        lap_ms[other[leads_on]] = lap_ms[one[leads_on]] + step_ms[leads_on]
        is_known[other[leads_on]] = True
    return frame_of(member=member, group=member[leader], lap_ms=lap_ms)


def stands_of(links: shapes.VisitLinks, visits: shapes.Visits) -> shapes.Stands:
    """`visit`, its `stand`, `handover_ms` and `lap_ms`, in the order in which they take over."""
    groups = tied_together(links.filter("is_stand").select("visit", "other_visit", "offset_ms"))
    return (
        visits.join(groups, left_on="visit", right_on="member")
        .with_columns(handover_ms=_handover_ms(""))
        .sort(pl.col("handover_ms") + pl.col("lap_ms"), "is_first", ~pl.col("is_last"), "visit")
        .select("visit", "handover_ms", "lap_ms", stand="group")
    )


def tied_to_their_tracks(links: shapes.VisitLinks) -> pl.Series:
    """The visits that keep their platform: in a stand, or between two other trains' visits."""
    waits = links.filter("is_wait")
    ends = pl.concat(waits.select("is_stand", visit=side) for side in ("visit", "other_visit"))
    return ends.filter(pl.col("is_stand") | pl.col("visit").is_duplicated())["visit"].unique()


def with_cut_waits(
    links: shapes.VisitLinks,
    visits: shapes.Visits,
    touching: Touching,
    is_periodic: bool,
    holds: shapes.Holds,
) -> shapes.Holds:
    """Where one train of a link is not in the run, the other holds the wait as planned.

    In a period only the arriving train does, since one much like its partner may hold the rest.
    A hold that is `at_platform` lasts only for a partner on the same track.
    """
    waits = at_both_ends(links.filter("is_cut", "is_wait"), visits, "setup_ms", "release_ms")
    if waits.is_empty():
        return holds
    on_one_track = waits.filter("is_stand").with_columns(at_platform=True)
    cut = pl.concat([waits.with_columns(at_platform=False), on_one_track])
    next_start_ms = pl.col("other_arrival_ms") - pl.col("setup_ms")
    until_ms = next_start_ms if is_periodic else _handover_ms("other_")
    ends = cut.group_by("at_platform", stands_at="visit").agg(
        until_ms=until_ms.max() - gap_ms(touching), is_own_lap=pl.col("is_own_lap").any()
    )
    since_ms = pl.col("departure_ms") + pl.col("release_ms") + gap_ms(touching)
    starts = cut.filter(not is_periodic).group_by("at_platform", stands_at="other_visit")
    # A journey that turns into its own repetition must keep clear of it, however short the turn.
    end_ms = (
        pl.when("is_own_lap").then("until_ms").otherwise(pl.max_horizontal("end_ms", "until_ms"))
    )
    at_links = pl.concat(waits["visit", "other_visit"]).implode()
    stay = ["at_platform", "stands_at"]
    changes = (
        holds.select(*stay, _START, _END)
        .with_row_index("row")
        .filter(pl.col("stands_at").is_in(at_links))
        .join(ends, on=stay, how="left")
        .join(starts.agg(since_ms=since_ms.min()), on=stay, how="left")
        .select("row", start_ms=pl.min_horizontal(_START, "since_ms"), end_ms=end_ms)
    )
    return with_rows_changed(holds, changes, "row").filter(_START <= _END)


def _handover_ms(side: str) -> pl.Expr:
    """A train takes the platform over as it arrives, or if it starts there, as it leaves."""
    return pl.when(f"{side}is_first").then(f"{side}departure_ms").otherwise(f"{side}arrival_ms")


def hand_over(holds: pl.DataFrame, touching: Touching) -> pl.DataFrame:
    """Each train holds its stand until the next takes over, and the last to the very end."""
    is_leader = pl.int_range(pl.len()) == 0
    return (
        holds.with_columns(_TIMES + pl.col("lap_ms"))
        .sort("handover_ms", "hold_id")
        .with_columns(
            start_ms=pl.when(is_leader).then(_START.min()).otherwise(_HANDOVER).over("stand_id"),
            end_ms=(_HANDOVER.shift(-1) - gap_ms(touching)).fill_null(_END.max()).over("stand_id"),
        )
        .filter(_END >= _START)
        .with_columns(_TIMES - pl.col("lap_ms"))
    )


def through_waits(holds: shapes.LinkedHolds, pairs: shapes.HoldPairs) -> shapes.LinkedHolds:
    """Given one timing for each train that runs, a hold lasts until its next working's begins."""
    next_starts = holds.select(other_hold_id="hold_id", next_ms="start_ms")
    waits = (
        pairs.filter("is_wait")
        .join(next_starts, on="other_hold_id")
        .group_by("hold_id")
        .agg(until_ms=(pl.col("next_ms") + pl.col("offset_ms")).max())
    )
    return (
        holds.join(waits, on="hold_id", how="left")
        .with_columns(end_ms=pl.max_horizontal("end_ms", "until_ms"))
        .drop("until_ms")
    )


def take_turns(
    holds: shapes.LinkedHolds, others: shapes.Intervals, touching: Touching, period_ms: int | None
) -> shapes.LinkedHolds:
    """Hand over within each stand of `through_waits`. `others` are the other allocations."""
    # A stand falls into parts where a train that would tie them together does not run.
    parts = holds.drop_nulls("stand_id")
    _, part = stays_by(parts.with_columns(_TIMES + pl.col("lap_ms")), "stand_id")
    parts = parts.with_columns(stand_id=part)
    instants = pl.concat(
        frame.filter(_START == _END).select("resource", "start_ms") for frame in (holds, others)
    )
    if touching == "allow" and not instants.is_empty():
        parts = _clear_of(instants, parts, period_ms)
    shared = hand_over(parts, touching)
    return pl.concat([holds.filter(pl.col("stand_id").is_null()), shared], how="vertical_relaxed")


def _clear_of(instants: pl.DataFrame, stands: pl.DataFrame, period_ms: int | None) -> pl.DataFrame:
    """An allocation of no length would slip through a handover at its very instant."""

    def folded(time: pl.Expr) -> pl.Expr:
        return time % period_ms if period_ms else time

    instants = instants.select("resource", at_ms=folded(_START), is_taken=True).unique()
    lap = pl.col("lap_ms")
    is_inside = (_HANDOVER + lap).is_between(
        (_START + lap).min().over("stand_id"), (_END + lap).max().over("stand_id"), closed="none"
    )
    return (
        stands.with_columns(at_ms=folded(_HANDOVER))
        .join(instants, on=["resource", "at_ms"], how="left")
        .with_columns(_HANDOVER - (is_inside & pl.col("is_taken").fill_null(False)).cast(pl.Int64))
        .select(stands.columns)
    )


def as_one_stay(pairs: shapes.HoldPairs) -> shapes.HoldPairs:
    """Those whose vehicle cannot leave in between: it waits, or they are coupled."""
    return pairs.filter(pl.col("is_wait") | (pl.col("least_lag_ms") == 0))


def with_vehicles(holds: shapes.HoldSpans, pairs: shapes.HoldPairs) -> shapes.HoldSpans:
    """Add the `vehicle` that the pairs make of a hold, or null. Its times are in one lap."""
    ties = pairs.select("hold_id", "other_hold_id", "offset_ms")
    groups = tied_together(ties).select(hold_id="member", vehicle="group", later_by_ms="lap_ms")
    holds = holds.join(groups, on="hold_id", how="left", maintain_order="left")
    later_by_ms = pl.col("later_by_ms").fill_null(0)
    return holds.with_columns(pl.col("start_ms", "end_ms") + later_by_ms).drop("later_by_ms")


def vehicle_stays(held: shapes.Held, pairs: shapes.HoldPairs) -> shapes.Held:
    """Where trains are counted, those of one vehicle are one."""
    if "hold_id" not in held:
        return held
    held = with_vehicles(held, pairs)
    linked = held.drop_nulls("hold_id").with_columns(pl.col("vehicle").fill_null(pl.col("hold_id")))
    linked = merged_by(merged_by(linked, "resource", "vehicle"), "resource", "assignment_id")
    return pl.concat([held.filter(pl.col("hold_id").is_null()), linked])
