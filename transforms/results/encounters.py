"""Encounters: two trains' conflicts along one stretch, and the least shift that clears them."""

import polars as pl
from railcliques.transforms.cliques.overlaps import into_period
from railcliques.transforms.cliques.rule import barred_delays, states_clash
from railcliques.transforms.core.durations import UNIT_MS
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.results.conflicts import holds_several

PAIR = ["train", "assignment", "other_train", "other_assignment"]
_APART_MS = 10 * UNIT_MS["m"]
"""Two trains that are clear of each other for longer meet anew."""
_SAME_SHARE = 0.6
_START, _END = pl.col("start_ms"), pl.col("end_ms")
_PAIRS_AT_ONCE = 20_000
_SHIFTS = ("train_later_ms", "other_later_ms", "least_shift_ms")
_FROM, _TO = pl.col("from_ms"), pl.col("to_ms")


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
    low, high = (pl.when(is_so).then(one).otherwise(other) for is_so in (is_first, ~is_first))
    pair = pl.col("pair").min().over(low.alias("low"), high.alias("high"))
    ordered = met.with_row_index("pair").with_columns(pair).sort("pair", "start_ms", "resource")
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
    return ordered.with_row_index()["index"].is_in(elsewhere["conflict"].implode())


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
    series, minute = pl.col("series"), UNIT_MS["m"]
    found = (
        found.sort("start_ms", *PAIR)
        .with_row_index("series")
        .with_columns(series.min().over(stretch), size=pl.len().over(stretch))
        .sort("size", "series", descending=[True, False], maintain_order=True)
    )
    step_ms = (_START.diff() + minute // 2) // minute * minute
    steps = found.select("series", "size", step_ms=step_ms).filter(series == series.shift())
    regular = (
        steps.filter(pl.col("step_ms") > 0)
        .group_by("series", "size", every_ms="step_ms")
        .len()
        .filter(pl.col("len") >= 2, 2 * pl.col("len") >= pl.col("size"))
        .select("series", "every_ms")
    )
    return (
        found.join(regular, on="series", how="left", maintain_order="left")
        .with_columns(series.rle_id().cast(pl.Int64))
        .select(pl.exclude("size", "series"), "series")
    )


def with_least_shifts(tables: Tables, found: pl.DataFrame, held: pl.DataFrame) -> pl.DataFrame:
    """Add `train_later_ms`, `other_later_ms` and the less of them, `least_shift_ms`.

    Moving one train later does the same as moving the other earlier. They are null where no
    shift within the period would do.
    """
    if found.is_empty():
        return found.with_columns(pl.lit(None, pl.Int64).alias(name) for name in _SHIFTS)
    pairs = found.select(PAIR).unique().with_row_index("pair")
    named = pl.concat([pairs["train"], pairs["other_train"]]).unique()
    held = held.filter(pl.col("train").is_in(named.implode()), ~holds_several(tables))
    parts = pairs.iter_slices(_PAIRS_AT_ONCE)
    shifts = pl.concat(_least_shifts(tables, part, held) for part in parts)
    return found.join(shifts.drop("pair"), on=PAIR, how="left", maintain_order="left").with_columns(
        least_shift_ms=pl.min_horizontal("train_later_ms", "other_later_ms")
    )


def _least_shifts(tables: Tables, pairs: pl.DataFrame, held: pl.DataFrame) -> pl.DataFrame:
    barred = _barred_delays(tables, pairs, held)
    mirrored = barred.with_columns(from_ms=-_TO, to_ms=-_FROM)
    for name, delays in (("train_later_ms", barred), ("other_later_ms", mirrored)):
        first_free = _first_free(delays, tables.period_ms).rename({"free_ms": name})
        pairs = pairs.join(first_free, on="pair", how="left")
    return pairs


def _barred_delays(tables: Tables, pairs: pl.DataFrame, held: pl.DataFrame) -> pl.DataFrame:
    """The first train's delays at which they meet: `from_ms` to `to_ms`, both included."""
    rows = held.select("train", "assignment", "resource", "start_ms", "end_ms", "state")
    others = rows.select("resource", pl.exclude("resource").name.prefix("other_"))
    delays = barred_delays(pl.col("other_start_ms"), pl.col("other_end_ms"), tables.touching)
    barred = (
        pairs.join(rows, on=["train", "assignment"])
        .join(others, on=["other_train", "other_assignment", "resource"])
        .filter(states_clash("state", "other_state"))
        .select("pair", **delays)
        .filter(_FROM <= _TO)
    )
    if period_ms := tables.period_ms:
        from_ms = _FROM % period_ms
        folded = barred.with_columns(from_ms=from_ms, to_ms=from_ms + _TO - _FROM)
        times = pl.col("from_ms", "to_ms")
        barred = pl.concat(folded.with_columns(times + lap * period_ms) for lap in (-2, -1, 0))
    return barred


def _first_free(barred: pl.DataFrame, period_ms: int | None) -> pl.DataFrame:
    """For each pair, the least delay from 0 up that is not barred."""
    barred_until = _TO.cum_max().shift(fill_value=-1).over("pair")
    free = (
        barred.filter(_TO >= 0)
        .sort("pair", "from_ms")
        .with_columns(in_gap_ms=pl.when(barred_until + 1 < _FROM).then(barred_until + 1))
        .group_by("pair")
        .agg(free_ms=pl.coalesce(pl.col("in_gap_ms").min(), _TO.max() + 1))
    )
    return free.filter(pl.col("free_ms") < period_ms) if period_ms else free
