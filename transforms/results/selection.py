"""A selection as a table of `train` and `assignment`."""

from pathlib import Path

import polars as pl
from railcliques.transforms.core import shapes
from railcliques.transforms.core.bad_rows import Rule, refuse_bad
from railcliques.transforms.core.errors import InputError, first_few
from railcliques.transforms.core.train_names import read_daily_names
from railcliques.transforms.readers.table.reader import read_selection
from railcliques.transforms.readers.text import as_seen

Selection = Path | shapes.Choices
"""A table of `train` and `assignment`, or its file."""
_NAMES = ("train", "assignment")
_REMEDY = "; take names from the run's `assignments` table"


def source_of(selection: Selection) -> str:
    return str(selection) if isinstance(selection, Path) else "the selection"


def for_spreadsheets(chosen: shapes.Choices) -> shapes.Choices:
    return chosen.select(map(as_plain_text, _NAMES))


def as_plain_text(column: str) -> pl.Expr:
    """A name that a spreadsheet would run as a formula gets a leading apostrophe."""
    name = pl.col(column)
    is_formula = name.str.contains(r"^'*\s*[=+\-@]") & ~name.str.contains(r"^[+-][\d.hms]+$")
    return pl.when(is_formula).then("'" + name).otherwise(name).alias(column)


def one_for_each_train(selection: Selection, assignments: shapes.Assignments) -> shapes.Assignments:
    """As `selected`, where a train cannot run twice."""
    chosen = selected(selection, assignments)
    if len(twice := chosen["train"].filter(chosen["train"].is_duplicated()).unique().sort()):
        raise InputError(
            f"{source_of(selection)}: several assignments are chosen for "
            f"{first_few(map(repr, twice))}. Keep one row for each train."
        )
    return chosen


def selected(selection: Selection, assignments: shapes.Assignments) -> shapes.Assignments:
    """The rows of `assignments` that a selection file names. A blank assignment selects none.

    A program may write its auxiliary trains' rows or not; they are passed over.
    """
    rows, spellings = _looked_up(selection, assignments)
    is_unknown = pl.col("assignment_id").is_null() & (pl.col("assignment") != "")
    has_train = pl.col("train").is_in(spellings["train"].implode()).fill_null(False)
    train, assignment = pl.col("train"), pl.col("assignment")
    rules = [
        Rule(~has_train, "train", train, f"the run has no such train{_REMEDY}"),
        Rule(is_unknown, "assignment", assignment, _no_such(rows.filter(is_unknown), assignments)),
    ]
    refuse_bad(rows, rules, source_of(selection))
    chosen = assignments[rows["assignment_id"].drop_nulls().unique().sort()]
    return chosen.filter(~pl.col("is_auxiliary"))


def _no_such(unknown: pl.DataFrame, assignments: pl.DataFrame) -> pl.Expr:
    """The reason, with some that the row's train does have."""
    own = assignments.filter(pl.col("train").is_in(unknown["train"].head(100).implode()))
    offered = own.group_by("train").agg("assignment")
    examples = {train: f": {first_few(map(repr, names))}" for train, names in offered.rows()}
    of_train = pl.col("train").replace_strict(examples, default="", return_dtype=pl.String)
    return f"the train has no such assignment{_REMEDY}" + of_train


def still_offered(
    selection: Selection, assignments: shapes.Assignments
) -> tuple[shapes.Assignments, list[str]]:
    """The usable `assignments` that an earlier selection names, and the trains of its other rows.

    A dated train that the file does not name takes the choice of the same train on the latest
    other day, so that last night's selection serves tonight.
    """
    usable = assignments.filter("is_usable")
    rows = _looked_up(selection, usable)[0].filter(pl.col("assignment") != "")
    daily = read_daily_names(pl.concat([rows["train"], for_spreadsheets(usable)["train"]]))
    undated = pl.col("train").replace(daily["train"], daily["daily_name"])
    unknown = rows.filter(pl.col("assignment_id").is_null())
    earlier = unknown.sort("train").select("assignment", undated=undated)
    is_named = pl.col("assignment_id").is_in(rows["assignment_id"].drop_nulls().implode())
    unnamed = usable.filter(~is_named.any().over("train"))
    taken_over = (
        for_spreadsheets(unnamed)
        .select("assignment", unnamed["assignment_id"], undated=undated)
        .join(earlier.unique("undated", keep="last"), on=["undated", "assignment"])
    )
    ids = pl.concat([rows["assignment_id"].drop_nulls(), taken_over["assignment_id"]])
    others = unknown.filter(~undated.is_in(taken_over["undated"].implode()))
    return usable.filter(pl.col("assignment_id").is_in(ids.implode())), others["train"].to_list()


def _looked_up(
    selection: Selection, assignments: pl.DataFrame
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """A file's rows with their `assignment_id`, null if unknown; and all names that are known."""
    as_written = for_spreadsheets(assignments)
    as_read = as_written.select(as_seen(pl.all()).str.strip_chars())
    exact = [as_written, assignments.select(_NAMES)]  # only a file guards against formulas
    spellings = pl.concat(
        names.with_columns(assignments["assignment_id"])
        for names in (*(exact if isinstance(selection, Path) else exact[::-1]), as_read)
    ).unique(_NAMES, keep="first")
    rows = read_selection(selection).join(spellings, on=_NAMES, how="left", maintain_order="left")
    return rows, spellings
