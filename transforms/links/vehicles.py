"""Which holds of different trains are one vehicle's, and so never conflict."""

import numpy as np
import polars as pl
from railcliques.transforms.cliques.merge import common_states, stays_by
from railcliques.transforms.core import schemas, shapes
from railcliques.transforms.core.arrays import column, order_by, ranges
from railcliques.transforms.core.frames import as_one, frame_of, rows_at
from railcliques.transforms.links.stands import tied_together
from railcliques.transforms.timetable.events import at_visit
from railcliques.transforms.timetable.schedule import CONNECTION, COUPLED

_LONGEST_CHAIN = 100
"""Workings that take no time at all could otherwise follow each other for ever."""
_OVERRUN = pl.col("end_ms") - pl.col("arrival_ms")
_LEAD = pl.col("other_departure_ms") - pl.col("start_ms")


def number_holds(holds: shapes.Holds, stands: shapes.Stands) -> shapes.NumberedHolds:
    """Add `hold`, its row, and the stands' columns. Their members stand as they take over."""
    in_stand = stands.with_row_index("turn").with_columns(is_platform=True)
    first_on_its_track = pl.col("hold").min().over("stand", "resource")
    return (
        holds.join(in_stand, on=["visit", "is_platform"], how="left", maintain_order="left")
        .sort("turn", maintain_order=True)
        .with_columns(hold=pl.int_range(pl.len()))
        .with_columns(stand=pl.when(pl.col("stand").is_not_null()).then(first_on_its_track))
        .drop("turn")
    )


def hold_pairs(
    holds: shapes.NumberedHolds,
    links: shapes.VisitLinks,
    twins: shapes.ReadHoldPairs,
    visits: shapes.Visits,
    margin_ms: int,
) -> shapes.ReadHoldPairs:
    """The pairs of numbered `holds` that are one vehicle's and could meet or leave a gap."""
    links = links.filter(
        ~pl.col("kind").is_in([CONNECTION, COUPLED]), pl.col("train") != pl.col("other_train")
    ).select(
        "visit", "other_visit", "offset_ms", "is_wait", "min_ms", least_lag_ms=-pl.col("slack_ms")
    )
    chains = _chains(links, visits, margin_ms)
    direct = _at_the_link(holds, links)
    ties = pl.concat([direct.filter("is_wait").select(twins.columns), twins])
    around = _before_and_after(holds, chains, visits, margin_ms)
    found = [direct, twins, around, _together(ties, holds)]
    pairs = pl.concat(frame.select(schemas.READ_HOLD_PAIRS.names()) for frame in found)
    pairs = pairs.unique(["hold", "other_hold", "offset_ms"], keep="first", maintain_order=True)
    # Those that wait together were found without regard to the direction of its links.
    is_linked = pl.col("least_lag_ms").is_not_null()
    linked_back = as_one("other_hold", "hold").filter(is_linked).implode()
    return pairs.filter(is_linked | ~as_one("hold", "other_hold").is_in(linked_back))


def turning_holds(holds: shapes.NumberedHolds, pairs: shapes.ReadHoldPairs) -> pl.Series:
    """Those of a vehicle that waits from one state into another, and so is in everyone's way."""
    waiting = tied_together(pairs.filter("is_wait").select("hold", "other_hold", "offset_ms"))
    return holds.join(waiting, left_on="hold", right_on="member").filter(
        pl.col("state").n_unique().over("group") > 1
    )["hold"]


def with_merged_states(holds: shapes.NumberedHolds) -> shapes.NumberedHolds:
    """Linked holds are not merged, but must conflict as the allocation that they make up.

    Those for one of several tracks are left out, as a candidate has only some of them.
    """
    certain = holds.filter(pl.col("track").is_null())
    _, stay = stays_by(certain, "train", "resource")
    states = common_states(certain["state"], stay)
    return holds.with_columns(holds["state"].clone().scatter(certain["hold"], states))


def _at_the_link(holds: pl.DataFrame, links: pl.DataFrame) -> pl.DataFrame:
    """Both trains stand on one resource: a platform, planned or not, or the line at a halt."""
    platforms = holds.select("resource", "hold", visit="stands_at").drop_nulls()
    others = platforms.select("resource", other_visit="visit", other_hold="hold")
    return links.join(platforms, on="visit").join(others, on=["resource", "other_visit"])


def _together(waits: pl.DataFrame, holds: pl.DataFrame) -> pl.DataFrame:
    """All the holds that waits and couplings tie, such as of two portions that join a third."""
    members = tied_together(waits.select("hold", "other_hold", "offset_ms"))
    members = rows_at(members, order_by(column(members, "group"), column(members, "member")))
    group, hold, lap_ms = (column(members, name) for name in ("group", "member", "lap_ms"))
    # Each member with all that follow it in its group.
    at = np.arange(len(members))
    later_count = np.searchsorted(group, group, side="right") - at - 1
    one, other = np.repeat(at, later_count), ranges(at + 1, later_count)
    return frame_of(
        resource=holds["resource"].gather(hold[one]),
        hold=hold[one],
        other_hold=hold[other],
        offset_ms=lap_ms[other] - lap_ms[one],
    ).with_columns(least_lag_ms=pl.lit(None, pl.Int64), is_wait=False)


def _before_and_after(
    holds: pl.DataFrame, chains: pl.DataFrame, visits: pl.DataFrame, margin_ms: int
) -> pl.DataFrame:
    """A hold of the way up to a link and one of the way on from it, whose margins can overlap."""
    chains = chains.with_row_index("chain").with_columns(
        train=visits["train"].gather(chains["visit"]),
        arrival_ms=visits["arrival_ms"].gather(chains["visit"]),
        other_train=visits["train"].gather(chains["other_visit"]),
        other_departure_ms=visits["departure_ms"].gather(chains["other_visit"]),
    )
    holds = holds.select(
        "train", "resource", "hold", "start_ms", "end_ms", "first_spot", "last_spot"
    )
    before = (
        chains.join(holds, on="train")
        .filter(pl.col("last_spot") <= at_visit(), -margin_ms <= _OVERRUN)
        .with_columns(overrun_ms=_OVERRUN)
    )
    after = (
        chains.join(holds, left_on="other_train", right_on="train")
        .filter(pl.col("first_spot") >= at_visit("other_visit"), -margin_ms <= _LEAD)
        .select("chain", "resource", other_hold="hold", lead_ms=_LEAD)
    )
    return (
        before.join(after, on=["chain", "resource"])
        .filter(pl.col("overrun_ms") + pl.col("lead_ms") >= pl.col("min_ms"))
        .with_columns(is_wait=False)
        .sort("least_lag_ms", descending=True)
    )


def _chains(links: pl.DataFrame, visits: pl.DataFrame, margin_ms: int) -> pl.DataFrame:
    """The links, and those that follow from them by way of workings short enough to matter."""
    links = links.drop("is_wait")
    onward = links.select(
        pl.all().name.prefix("next_"),
        train=visits["train"].gather(links["visit"]),
        arrival_ms=visits["arrival_ms"].gather(links["visit"]),
    )
    found = [links]
    while len(found[-1]) and len(found) < _LONGEST_CHAIN:
        middle = visits[found[-1]["other_visit"]].select("train", "departure_ms")
        running_ms = pl.col("arrival_ms") - pl.col("departure_ms")
        found.append(
            found[-1]
            .hstack(middle)
            .join(onward, on="train")
            .filter(pl.col("next_visit") > pl.col("other_visit"))
            .select(
                "visit",
                other_visit="next_other_visit",
                offset_ms=pl.col("offset_ms") + pl.col("next_offset_ms"),
                min_ms=pl.col("min_ms") + running_ms + pl.col("next_min_ms"),
                least_lag_ms=pl.col("least_lag_ms") + pl.col("next_least_lag_ms"),
            )
            .filter(pl.col("min_ms") <= margin_ms)
            .unique()
        )
    chains = pl.concat(found)
    train = visits["train"]
    return chains.filter(train.gather(chains["visit"]) != train.gather(chains["other_visit"]))
