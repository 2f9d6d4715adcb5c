"""The least shift that clears two trains of each other, whatever it does to other trains."""

import polars as pl
from railcliques.transforms.cliques.rule import barred_delays, states_clash
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.results.encounters import PAIR

_PAIRS_AT_ONCE = 20_000
_SHIFTS = ("train_later_ms", "other_later_ms", "least_shift_ms")
_FROM, _TO = pl.col("from_ms"), pl.col("to_ms")


def with_least_shifts(tables: Tables, found: pl.DataFrame, held: pl.DataFrame) -> pl.DataFrame:
    """Add `train_later_ms`, `other_later_ms` and the less of them, `least_shift_ms`.

    Moving one train later does the same as moving the other earlier. They are null where no
    shift within the period would do.
    """
    if found.is_empty():
        return found.with_columns(pl.lit(None, pl.Int64).alias(name) for name in _SHIFTS)
    pairs = found.select(PAIR).unique().with_row_index("pair")
    named = pl.concat([pairs["train"], pairs["other_train"]]).unique()
    held = held.filter(pl.col("train").is_in(named.implode()))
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
        folded = barred.with_columns(
            from_ms=_FROM % period_ms, to_ms=_TO - _FROM + _FROM % period_ms
        )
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
