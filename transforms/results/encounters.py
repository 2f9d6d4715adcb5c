"""Encounters: the conflicts of two trains along one stretch, counted as one."""

import polars as pl
from railcliques.transforms.cliques.overlaps import into_period
from railcliques.transforms.core.durations import UNIT_MS
from railcliques.transforms.core.tables import Tables

PAIR = ["train", "assignment", "other_train", "other_assignment"]
_APART_MS = 10 * UNIT_MS["m"]
"""Two trains that are clear of each other for longer meet anew."""
_SAME_SHARE = 0.6
_START, _END = pl.col("start_ms"), pl.col("end_ms")


def encounters(tables: Tables, met: pl.DataFrame, held: pl.DataFrame) -> pl.DataFrame:
    """From the conflicts `met` in what is `held`. Those of one `series` stand together.

    A series recurs on one stretch, `every_ms` if it is regular. The longest series come first.
    """
    ordered = _by_pair(met, tables.period_ms)
    is_duplicate = _are_duplicates(ordered, held)
    is_new = (pl.col("pair") != pl.col("pair").shift()).fill_null(True)
    is_new |= _have_parted(ordered, held, tables) & ~is_duplicate
    found = (
        ordered.with_columns(encounter=is_new.cum_sum(), is_likely_duplicate=is_duplicate)
        .group_by("encounter", maintain_order=True)
        .agg(
            pl.col(PAIR).first(),
            first_resource=pl.col("resource").first(),
            last_resource=pl.col("resource").last(),
            start_ms=_START.min(),
            end_ms=_END.max(),
            conflict_count=pl.len(),
            is_likely_duplicate=pl.col("is_likely_duplicate").first(),
        )
        .drop("encounter")
    )
    if period_ms := tables.period_ms:
        found = found.with_columns(into_period(period_ms))
    return _in_series(found)


def _by_pair(met: pl.DataFrame, period_ms: int | None) -> pl.DataFrame:
    """In order of `pair` and time, with the `gap_ms` since the pair's conflicts before."""
    one, other = (pl.struct(t=f"{side}train", a=f"{side}assignment") for side in ("", "other_"))
    is_first = pl.col("train") < pl.col("other_train")
    ordered = (
        met.with_columns(
            low=pl.when(is_first).then(one).otherwise(other),
            high=pl.when(is_first).then(other).otherwise(one),
        )
        .with_row_index("pair")
        .with_columns(pl.col("pair").min().over("low", "high"))
        .drop("low", "high")
        .sort("pair", "start_ms", "resource")
    )
    if period_ms:  # a pair's conflicts begin after their longest pause, wherever the seam lies
        pause_ms = _START - _START.shift().fill_null(_START.last() - period_ms)
        is_past_seam = (_START.get(pause_ms.arg_max()) > _START).over("pair")
        ordered = ordered.with_columns(pl.col("start_ms", "end_ms") + is_past_seam * period_ms)
        ordered = ordered.sort("pair", "start_ms", "resource")
    return ordered.with_columns(gap_ms=(_START - _END.cum_max().shift()).over("pair"))


def _have_parted(ordered: pl.DataFrame, held: pl.DataFrame, tables: Tables) -> pl.Series:
    """In a timetable, two trains stay together from one stop to the next however far that is."""
    is_late = ordered["gap_ms"].fill_null(0) > _APART_MS
    if "calls" not in tables or tables.period_ms or not is_late.any():
        return is_late
    gaps = ordered.with_row_index("conflict").filter(is_late)
    between = held.select("train", "assignment", from_ms="start_ms", to_ms="end_ms")
    elsewhere = gaps.join(between, on=["train", "assignment"]).filter(
        pl.col("from_ms") >= _START - pl.col("gap_ms"), pl.col("to_ms") <= _START
    )
    return pl.int_range(len(ordered), dtype=pl.UInt32, eager=True).is_in(
        elsewhere["conflict"].implode()
    )


def _are_duplicates(ordered: pl.DataFrame, held: pl.DataFrame) -> pl.Series:
    """Whether most of what one of the two holds, the other holds at the very same times."""
    span = ["resource", "start_ms", "end_ms"]
    alike = held.select("train", "assignment", *span).filter(pl.struct(span).hash().is_duplicated())
    if alike.is_empty():
        return pl.repeat(False, len(ordered), eager=True)
    other = {"train": "other_train", "assignment": "other_assignment"}
    sizes = held.group_by("train", "assignment").len("size")
    pairs = (
        ordered.select("pair", *PAIR)
        .unique("pair", keep="first")
        .join(alike, on=["train", "assignment"])
        .join(alike.rename(other), on=[*other.values(), *span], how="semi")
        .group_by("pair", *PAIR)
        .len("same")
        .join(sizes, on=["train", "assignment"])
        .join(sizes.rename(other), on=[*other.values()])
        .filter(pl.col("same") >= (_SAME_SHARE * pl.min_horizontal("size", "size_right")).clip(2))
    )
    return ordered["pair"].is_in(pairs["pair"].implode())


def _in_series(found: pl.DataFrame) -> pl.DataFrame:
    stretch = ["first_resource", "last_resource", "is_likely_duplicate"]
    found = (
        found.sort("start_ms", *PAIR)
        .with_row_index("series")
        .with_columns(pl.col("series").min().over(stretch), size=pl.len().over(stretch))
    )
    found = found.sort("size", "series", descending=[True, False], maintain_order=True)
    series, minute = pl.col("series"), UNIT_MS["m"]
    step_ms = (_START.diff() + minute // 2) // minute * minute
    steps = found.select("series", "size", step_ms=step_ms).filter(series == series.shift())
    regular = (
        steps.filter(pl.col("step_ms") > 0)
        .group_by("series", "size", every_ms="step_ms")
        .len()
        .filter(pl.col("len") >= 2, 2 * pl.col("len") >= pl.col("size"))
    )
    return (
        found.join(
            regular.select("series", "every_ms"), on="series", how="left", maintain_order="left"
        )
        .with_columns(series.rle_id().cast(pl.Int64))
        .select(pl.exclude("size", "series"), "series")
    )
