"""Finding bad rows, and telling the user where they are."""

from collections.abc import Sequence
from typing import NamedTuple

import polars as pl

from railcliques.transforms import schemas
from railcliques.transforms.errors import EXAMPLES_SHOWN, InputError, counted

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


def split_bad(
    rows: pl.DataFrame, rules: Sequence[Rule], source: str, record: pl.Expr
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The good rows, and the bad ones with the first rule that each broke."""
    is_bad = (
        rows.lazy()
        .select(pl.any_horizontal(rule.is_broken for rule in rules))
        .collect()
        .to_series()
    )
    if not is_bad.any():
        return rows, schemas.REJECTED.to_frame()
    is_bad = is_bad.fill_null(False)
    findings = (
        pl.when(rule.is_broken).then(
            pl.struct(
                column=pl.lit(rule.column, pl.String),
                value=rule.value,
                reason=pl.lit(rule.reason) if isinstance(rule.reason, str) else rule.reason,
            )
        )
        for rule in rules
    )
    bad = rows.filter(is_bad).select(
        "row", pl.coalesce(findings).struct.unnest(), file=pl.lit(source), record=record
    )
    return rows.filter(~is_bad), schemas.conform(bad, schemas.REJECTED)


def refuse_bad(rows: pl.DataFrame, rules: Sequence[Rule], source: str) -> None:
    _, bad = split_bad(rows, rules, source, pl.lit(""))
    if not bad.is_empty():
        raise InputError(describe(bad.sort("row"), len(bad)))


def describe(rejected: pl.DataFrame, count: int) -> str:
    lines = [f"{counted(count, 'bad row')}:"]
    for file, row, column, value, reason, _ in rejected.head(EXAMPLES_SHOWN).iter_rows():
        text = value or ""
        shown = text if len(text) <= _LONGEST_VALUE else text[:_LONGEST_VALUE] + "..."
        place = f"{file}, row {row}" + (f", column {column}" if column else "")
        lines.append(f"  {place}, value {shown!r}: {reason}.")
    if count > EXAMPLES_SHOWN:
        lines.append(f"  and {count - EXAMPLES_SHOWN:,} more.")
    return "\n".join(lines)
