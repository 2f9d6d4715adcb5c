"""Blocks: the workings of one vehicle on one service day follow each other."""

from datetime import date

import polars as pl
from railcliques.transforms.core import schemas
from railcliques.transforms.core.errors import counted, first_few
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.timetable.schedule import (
    LINKS,
    SAME_VEHICLE,
    StatedLinks,
    TripCallRows,
    Workings,
)

_DAY = pl.col("service_date")
_BLOCK = ("service_date", "vehicle")


def turns_in_blocks(
    workings: Workings, calls: TripCallRows, own_days: list[date], source: str, remarks: Remarks
) -> StatedLinks:
    """The `LINKS` from each working to the next.

    A working is a `train` of a `trip`, or its part from the call `first` to the call `last`, with
    its `service_date` and `vehicle`.
    """
    leaving = calls.select(
        "trip",
        first="sequence",
        origin="place",
        leaves_ms=pl.coalesce("departure_ms", "arrival_ms"),
    )
    arriving = calls.select(
        "trip",
        last="sequence",
        terminus="place",
        arrives_ms=pl.coalesce("arrival_ms", "departure_ms"),
    )
    is_early = pl.col("leaves_ms") < pl.col("arrives_ms").cum_max().shift()
    trips = (
        workings.join(leaving, on=["trip", "first"])
        .join(arriving, on=["trip", "last"])
        .rename({"first": "other_sequence", "last": "sequence"})
        .sort("leaves_ms", "arrives_ms", "train")
        .with_columns(has_overlap=is_early.any().over(_BLOCK))
    )
    overlapping = trips.filter("has_overlap")
    if len(blocks := overlapping.filter(_DAY.is_in(own_days))["vehicle"].unique().sort()):
        remarks.warn(
            "overlapping_block",
            f"{source}: trips overlap in {counted(len(blocks), 'block')}, so they are not one "
            f"vehicle: {first_few(map(repr, blocks))}. There, a trip is linked only with the next "
            "that starts where it ends. Correct their blocks.",
        )
    in_turn = trips.filter(~pl.col("has_overlap")).select(
        "train",
        "sequence",
        other=pl.col("train").shift(-1).over(_BLOCK),
        other_sequence=pl.col("other_sequence").shift(-1).over(_BLOCK),
    )
    starts = overlapping.select(
        *_BLOCK, "other_sequence", other="train", terminus="origin", arrives_ms="leaves_ms"
    )
    from_same_place = (
        overlapping.drop("other_sequence")
        .sort("arrives_ms", "train")
        .join_asof(
            starts,
            on="arrives_ms",
            by=[*_BLOCK, "terminus"],
            strategy="forward",
            check_sortedness=False,
        )
        .filter(pl.col("train") != pl.col("other"))
        .unique("other", keep="last")
    )
    turns = pl.concat([in_turn.drop_nulls(), from_same_place.select(in_turn.columns)])
    turns = turns.filter(pl.col("train") != pl.col("other"))
    return schemas.conform(
        turns.with_columns(tie=pl.lit(SAME_VEHICLE), min_ms=None, offset_ms=0), LINKS
    )
