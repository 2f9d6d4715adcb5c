"""Who waits where in a selection, and for whom."""

import polars as pl
from railcliques.transforms.cliques.rule import states_clash
from railcliques.transforms.core import shapes
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.links.selected import link_ends
from railcliques.transforms.results.conflicts import held_by

_START, _END = pl.col("start_ms"), pl.col("end_ms")
_COLUMNS = ("train", "assignment", "place", "start_ms", "end_ms", "wait_ms")


def waits_of(tables: Tables, chosen: shapes.Assignments) -> shapes.Waits:
    """In order of time. A wait is for the `other_train` that clears a `resource` just before.

    It has no train where that was closed, and no resource where a link binds the two.
    """
    waits = (
        tables.optional("waits", chosen)
        .join(chosen.select("assignment_id", "train", "assignment"), on="assignment_id")
        .sort("assignment_id", "start_ms")
        .with_row_index("wait")
        .with_columns(wait_ms=_END - _START, next_ms=_END.shift(-1).over("assignment_id"))
    )
    if waits.is_empty():
        nobody = pl.lit(None, pl.String)
        return waits.select(*_COLUMNS, other_train=nobody, resource=nobody)
    causes = pl.concat([_on_track(tables, chosen, waits), _by_link(tables, chosen, waits)])
    # Had the train not waited, it would have met these. The nearest one held it longest.
    nearest = (
        causes.filter(pl.col("gap_ms").is_between(0, "wait_ms", closed="left"))
        .sort("gap_ms", "at_ms", "other_train", "resource")
        .unique("wait", keep="first")
    )
    return (
        waits.join(nearest.select("wait", "other_train", "resource"), on="wait", how="left")
        .select(*_COLUMNS, "other_train", "resource")
        .sort("start_ms", "train")
    )


def _on_track(tables: Tables, chosen: pl.DataFrame, waits: pl.DataFrame) -> pl.DataFrame:
    held = held_by(tables, chosen)
    if "hold_id" not in held:
        held = held.with_columns(hold_id=pl.lit(None, pl.Int64))
    # A train that hands its vehicle on is not in the way, however close the two holds are.
    pairs = tables.optional("hold_pairs").select("hold_id", "other_hold_id")
    swapped = pairs.select(hold_id="other_hold_id", other_hold_id="hold_id")
    ahead = pl.concat([held, tables.optional("closures")], how="diagonal").select(
        "resource", other_train="train", other_hold_id="hold_id", other_state="state", clear_ms=_END
    )
    own = held.select("assignment_id", "hold_id", "resource", "state", at_ms=_START)
    # What it takes before it leaves, it takes for a margin, and so not while it need not wait.
    taken = waits.join(own, on="assignment_id").filter(
        pl.col("at_ms") > _START - _longest_margin_ms(tables),
        (pl.col("at_ms") <= pl.col("next_ms")).fill_null(True),
    )
    gap_ms = pl.col("at_ms") - pl.col("clear_ms")
    return (
        taken.join(ahead, on="resource")
        .join(pl.concat([pairs, swapped]), on=pairs.columns, how="anti")
        .filter(
            pl.col("train").ne_missing(pl.col("other_train")),
            states_clash("state", "other_state"),
        )
        .select("wait", "wait_ms", "at_ms", "other_train", "resource", gap_ms=gap_ms)
    )


def _longest_margin_ms(tables: Tables) -> int:
    """How long before its step's entry a hold can begin."""
    on_entry = tables.scan("step_holds").filter(~pl.col("from_exit"))
    return -int(on_entry.select(_START.min().clip(None, 0).fill_null(0)).collect().item())


def _by_link(tables: Tables, chosen: pl.DataFrame, waits: pl.DataFrame) -> pl.DataFrame:
    links = tables.optional("links").drop("arrival_ms", "departure_ms")
    times = tables.optional("link_times", chosen).join(
        chosen.select("assignment_id", "train", "assignment"), on="assignment_id"
    )
    arrivals, departures = link_ends(links, times)
    ready = arrivals.select(
        "link_id", other_train="train", ready_ms=pl.col("arrival_ms") + pl.col("min_ms")
    )
    leaves_ms = pl.col("departure_ms")
    return (
        waits.join(departures.join(ready, on="link_id"), on="assignment_id")
        .filter(leaves_ms >= _END, (leaves_ms < pl.col("next_ms")).fill_null(True))
        .select(
            "wait",
            "wait_ms",
            at_ms=leaves_ms,
            other_train="other_train",
            resource=pl.lit(None, pl.String),
            gap_ms=leaves_ms - pl.col("ready_ms"),
        )
    )
