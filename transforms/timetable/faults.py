"""Faults in an export: they stop the run only if a train of the chosen days has them."""

from collections.abc import Sequence

import polars as pl
from railcliques.transforms.core import schemas
from railcliques.transforms.core.bad_rows import Rule, as_rejected, breaks_any, describe
from railcliques.transforms.core.errors import InputError, counted, first_few, known_as
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.timetable.schedule import FAULTS, Faults

PASSED_OVER = "bad rows that no train of these days needs"
_ROW = ["file", "row", "column", "reason"]


def find_faults(
    rows: pl.DataFrame,
    rules: Sequence[Rule],
    source: str | pl.Expr,
    record: pl.Expr,
    key: str | None = "trip",
) -> Faults:
    """The bad rows as `FAULTS`, with their column `key` for the trip."""
    if rows.is_empty() or not breaks_any(rows, rules).any():
        return FAULTS.to_frame()
    trip = (pl.col(key) if key else pl.lit(None)).cast(pl.String).alias("trip")
    file = pl.lit(source) if isinstance(source, str) else source
    found = as_rejected(rows.with_columns(trip), rules, file, record, pl.col("trip"))
    return found.with_columns(service_date=pl.lit(None, pl.Date))


def passed_on(faults: Faults, users: pl.DataFrame) -> Faults:
    """The faults of stops, services and the like as those of the trips that use them.

    `users` has two columns: what stands for the trip in the `faults` so far, and the real trip.
    """
    if faults.is_empty():
        return faults
    pairs = users.select(trip=pl.nth(0), user=pl.nth(1)).unique()
    return schemas.conform(
        faults.join(pairs, on="trip", how="left").with_columns(trip="user"), FAULTS
    )


def of_unknown_trains(faults: Faults) -> Faults:
    """The faults of rows whose `trip` is not in the export.

    Nothing says when it runs, so it counts as a train that every run needs.
    """
    train = pl.coalesce("trip", pl.format("row {}", "row"))
    return faults.with_columns(train=train, trip=pl.lit(None, pl.String))


def spoiling(faults: pl.DataFrame, journeys: pl.DataFrame) -> pl.DataFrame:
    """Each fault with the `train` of each of the journeys that it spoils."""
    day = pl.col("service_date")
    pairs = faults.drop("train").join(journeys.select("trip", "train", journey_day=day), on="trip")
    return pairs.filter(day.is_null() | (day == pl.col("journey_day")))


def judge(
    faults: pl.DataFrame, needed: pl.DataFrame, source: str, max_rejected: float, remarks: Remarks
) -> pl.DataFrame:
    """The `REJECTED` rows, given all journeys that the model needs.

    Raises if more of them are spoilt than `max_rejected` allows.
    """
    faults = faults.sort(*_ROW, "trip")
    unknown = schemas.conform(faults.drop_nulls("train"), schemas.REJECTED)
    rejected = pl.concat([schemas.conform(spoiling(faults, needed), schemas.REJECTED), unknown])
    rejected = rejected.unique().sort(*_ROW, "train")
    needed = pl.concat([needed["train", "number"], unknown[["train"]].unique()], how="diagonal")
    if len(rejected):
        trains = rejected["train"].unique().sort()
        rows, share = _distinct(rejected), len(trains) / len(needed)
        numbers = dict(needed.rows())
        named = first_few(known_as(numbers[train], repr(train)) for train in trains)
        if share > max_rejected or share == 1:
            raise InputError(
                describe(rows, len(rows)) + f"\nThis spoils {len(trains):,} of "
                f"{counted(len(needed), 'train')}: {named}. " + _remedy(share, max_rejected)
            )
        remarks.warn(
            "partial_run",
            f"PARTIAL RUN: {len(trains):,} of {len(needed):,} trains of {source} were set aside, "
            f"so their conflicts are missing: {named}. The table `rejected` says why.",
        )
    if len(others := _distinct(faults.join(rejected, on=_ROW, how="anti", nulls_equal=True))):
        others = others.sort(_ROW)
        remarks.leave_out(len(others), PASSED_OVER)
        remarks.warn(
            "unneeded_bad_rows", describe(others, len(others), " that no train of these days needs")
        )
    return rejected


def pass_over(faults: Faults, loss: str, remarks: Remarks) -> None:
    """For bad rows that would only add to a train. It runs without them, with this `loss`."""
    if len(rows := _distinct(faults).sort(_ROW)):
        remarks.warn("unread_data", describe(rows, len(rows), f" passed over, so {loss}"))


def _distinct(faults: pl.DataFrame) -> pl.DataFrame:
    return faults.unique(_ROW, keep="first", maintain_order=True)


def _remedy(share: float, max_rejected: float) -> str:
    if share == 1:
        return "Correct the export; --max-rejected would leave no train."
    enough = -(-share * 1000 // 1) / 1000
    allowed = f"That is more than the {max_rejected:.1%} allowed. " if max_rejected else ""
    return f"{allowed}Correct the export, or set them aside with --max-rejected {enough:g}."
