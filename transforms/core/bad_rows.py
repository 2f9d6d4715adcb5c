"""Finding bad rows, and telling the user where they are."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import polars as pl
from railcliques.transforms.core import schemas
from railcliques.transforms.core.errors import EXAMPLES_SHOWN, InputError, counted

NONE_REJECTED = schemas.REJECTED.to_frame()
_LONGEST_VALUE = 80


class Rule(NamedTuple):
    is_broken: pl.Expr
    column: str | None
    """As the user's file names it."""
    value: pl.Expr
    reason: str | pl.Expr
    """What is wrong, then the remedy."""


UNREADABLE_LINE = Rule(pl.col("fault").is_not_null(), None, pl.col("record"), pl.col("fault"))
"""For rows from text, where `fault` says why the line `record` gave no cells."""


def breaks_any(rows: pl.DataFrame, rules: Sequence[Rule]) -> pl.Series:
    is_bad = pl.any_horizontal(rule.is_broken for rule in rules).fill_null(False)
    return rows.select(is_bad).to_series()


def split_bad(
    rows: pl.DataFrame, rules: Sequence[Rule], source: str, record: Callable[[], pl.Expr]
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The good rows, and the bad ones as `REJECTED`. `record` is asked only if there are any."""
    is_bad = breaks_any(rows, rules)
    if not is_bad.any():
        return rows, NONE_REJECTED
    return rows.filter(~is_bad), as_rejected(rows, rules, pl.lit(source), record())


def as_rejected(
    rows: pl.DataFrame, rules: Sequence[Rule], file: pl.Expr, record: pl.Expr, *kept: pl.Expr
) -> pl.DataFrame:
    """The bad rows with the first rule that each broke: the `kept` columns, then `REJECTED`."""
    # Found before the filter, since a rule may compare rows with each other.
    broken = {f"broke_{number}": rule.is_broken for number, rule in enumerate(rules)}
    findings = (
        pl.when(name).then(
            pl.struct(
                column=pl.lit(rule.column, pl.String),
                value=rule.value.cast(pl.String),
                reason=pl.lit(rule.reason) if isinstance(rule.reason, str) else rule.reason,
            )
        )
        for name, rule in zip(broken, rules, strict=True)
    )
    bad = rows.with_columns(**broken).filter(pl.any_horizontal(*broken))
    found = bad.select(
        "row", pl.coalesce(findings).struct.unnest(), file=file, record=record, train=None
    )
    return schemas.conform(found, schemas.REJECTED).select(*bad.select(kept), pl.all())


def refuse_bad(rows: pl.DataFrame, rules: Sequence[Rule], source: str) -> None:
    _, bad = split_bad(rows, rules, source, lambda: pl.lit(""))
    if not bad.is_empty():
        raise InputError(describe(bad.sort("row"), len(bad)))


def describe(rejected: pl.DataFrame, count: int, about: str = "") -> str:
    lines = [f"{counted(count, 'bad row')}{about}:"]
    shown_rows = rejected.head(EXAMPLES_SHOWN).select("file", "row", "column", "value", "reason")
    for file, row, column, value, reason in shown_rows.iter_rows():
        text = value or ""
        shown = text if len(text) <= _LONGEST_VALUE else text[:_LONGEST_VALUE] + "..."
        place = f"{file}, row {row}" + (f", column {column}" if column else "")
        lines.append(f"  {place}, value {shown!r}: {reason}.")
    if count > EXAMPLES_SHOWN:
        lines.append(f"  and {count - EXAMPLES_SHOWN:,} more.")
    return "\n".join(lines)
