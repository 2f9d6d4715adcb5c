"""What binds two trains in a search beside their resources, and what lets their holds overlap."""

import polars as pl
from railcliques.transforms.candidates.paths.records import NEVER
from railcliques.transforms.candidates.paths.steps import Steps
from railcliques.transforms.cliques.overlaps import overlaps

_HOLD, _OTHER_HOLD = ["resource", "hold"], ["resource", "other_hold"]


def ties_of(
    described: Steps,
    links: pl.DataFrame,
    pairs: pl.DataFrame,
    steps: pl.DataFrame,
    pieces: pl.DataFrame,
) -> pl.DataFrame:
    """The fields of `TIE`, with each tie `listed_under` both of its trains in turn."""
    numbers = steps.select("train", "number").unique()
    calls = described.step_calls.join(numbers, on="train")
    arrivals = calls.select(
        "train", "sequence", "number", "call", at_exit="arrives_at_exit", offset="arrival_ms"
    )
    departures = calls.select(
        other_train="train",
        other_sequence="sequence",
        other="number",
        other_call="call",
        other_at_exit="departs_at_exit",
        other_offset="departure_ms",
    )
    orders = (
        links.join(arrivals, on=["train", "sequence"])
        .join(departures, on=["other_train", "other_sequence"])
        .with_columns(offset=pl.col("offset") + pl.col("min_ms"), hold=None)
    )
    # A vehicle waits from the start of the one train's hold to the start of the other's.
    starts = (
        pieces.drop_nulls(["hold", "planned_start"])
        .unique(_HOLD, keep="first")
        .select(*_HOLD, "piece", "number", "call", at_exit="from_exit", offset="start_ms")
    )
    others = starts.select("resource", pl.exclude("resource").name.prefix("other_"))
    waits = (
        pairs.filter("is_wait")
        .join(starts, on=_HOLD)
        .join(others, on=_OTHER_HOLD)
        .with_columns(hold="piece", other="other_number")
    )
    fields = [f"{side}{name}" for side in ("", "other_") for name in ("call", "at_exit", "offset")]
    ties = pl.concat(
        [rows.select("hold", "other", *fields, train="number") for rows in (waits, orders)],
        how="vertical_relaxed",
    ).filter(pl.col("train") != pl.col("other"))
    listed = pl.concat(ties.with_columns(listed_under=side) for side in ("train", "other"))
    return listed.sort("listed_under", pl.exclude("listed_under"))


def excuses_of(
    holds: pl.DataFrame, firm: pl.DataFrame, pairs: pl.DataFrame, *, trusts_plan: bool
) -> pl.DataFrame:
    """`key` and the fields of `EXCUSE`, both ways round. One vehicle's holds may always overlap.

    Those of a trusted plan may overlap just when they do as planned, which is never too long.
    """
    keys = holds.drop_nulls("hold").select(*_HOLD, "key").unique()
    others = keys.select("resource", other_hold="hold", other_key="key")
    own = pairs.join(keys, on=_HOLD).join(others, on=_OTHER_HOLD)
    always = {"start": pl.lit(-NEVER, pl.Int64), "end": pl.lit(NEVER, pl.Int64)}
    found = own.select("key", "other_key", **always)
    if trusts_plan:
        found = pl.concat([found, _planned_overlaps(holds, firm, own)])
    mirrored = found.with_columns(key="other_key", other_key="key")
    both = pl.concat([found, mirrored]).sort("key", "other_key", "start")
    return both.unique(["key", "other_key"], keep="first", maintain_order=True)


def _planned_overlaps(holds: pl.DataFrame, firm: pl.DataFrame, own: pl.DataFrame) -> pl.DataFrame:
    planned = holds.drop_nulls("planned_start").select(
        "key", "train", "resource", "state", start_ms="planned_start", end_ms="planned_end"
    )
    waits = own.filter("is_wait").join(planned, left_on="other_key", right_on="key")
    until = waits.group_by("key").agg(until_ms=pl.col("start_ms").max())
    planned = planned.join(until, on="key", how="left").with_columns(
        end_ms=pl.max_horizontal("end_ms", "until_ms")
    )
    rows = pl.concat([planned, firm.drop_nulls("train")], how="diagonal")
    met = overlaps(rows.select(planned.columns), "allow")
    return met.filter(rows["train"][met["row"]] != rows["train"][met["other_row"]]).select(
        key=pl.lit(rows["key"]).gather("row"),
        other_key=pl.lit(rows["key"]).gather("other_row"),
        start="start_ms",
        end="end_ms",
    )
