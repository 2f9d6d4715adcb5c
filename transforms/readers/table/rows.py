"""Turn a table's cells into checked allocations."""

from dataclasses import replace
from typing import cast

import polars as pl
from railcliques.transforms.core import schemas
from railcliques.transforms.core.bad_rows import UNREADABLE_LINE, split_bad
from railcliques.transforms.core.batch import Batch
from railcliques.transforms.core.clock import Clock
from railcliques.transforms.core.durations import format_ms
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.frames import frame_of
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.readers.table import spellings
from railcliques.transforms.readers.table.cells import (
    DATES,
    PASS_THE_RUN,
    SAMPLE_ROWS,
    Cells,
    is_of_a_run,
)
from railcliques.transforms.readers.table.intervals import (
    IntervalReader,
    Reading,
    as_text,
    kinds_of,
)
from railcliques.transforms.readers.table.times import CLOCK, LOCAL, NUMBER, ZONED, TimeReader

_NAMES = ("resource", "train", "assignment")
_READ_AS = {
    **{name: f"{name}_name" for name in (*_NAMES, "state")},
    **{name: name for name in ("start_ms", "end_ms", "every_ms", "row")},
    "cost": "cost_value",
}
"""Where a `Reading` keeps each column of the allocations."""
# Solvers take larger costs for infinite.
_MAX_COST = 1e15
_MAX_REPEATS = 3600
_READ_AS_UTC = "Date-times without a zone were read as UTC; --time-zone names another."
_NEEDS_PERIOD = "a frequency needs a period; pass --period"


class RowReader:
    """Reads the batches of one file, which share its spelling of numbers and dates."""

    def __init__(self, settings: Settings, separator: str | None) -> None:
        self._settings = settings
        self._numbers = spellings.NumberReader(settings.decimal, separator)
        self._times = TimeReader(settings, self._numbers, spellings.DateReader(settings.date_order))
        self.intervals: IntervalReader | None = None

    def read_common(self, cells: Cells, *, of_calls: bool = False) -> Reading:
        """The names, times and cost, which allocations and calls both have."""
        frame = _with_plain_types(cells)
        reading = Reading(cells, frame)
        if "fault" in frame:
            reading.rules.append(UNREADABLE_LINE)
        self._learn_spellings(frame)
        self.intervals = self.intervals or IntervalReader(self._times, reading, of_calls=of_calls)
        header = cells.header.without([c for c in DATES if c not in self.intervals.date_columns])
        reading.cells = replace(cells, header=header)
        for column, at in header.positions.items():
            if (why := f"spoilt {at}") in frame:
                reading.forbid(pl.col(why).is_not_null(), column, pl.col(why))
        _read_names(reading)
        self.intervals.read(reading)
        self._read_cost(reading)
        if unused := ", ".join(map(repr, header.unused)):
            reading.remarks.notes.append(f"Columns that were not used: {unused}.")
        return reading

    def read(self, cells: Cells) -> Batch:
        reading, frame = self.read_common(cells), cells.frame
        if "state" in frame:
            reading.add(state_name=optional_name(reading, "state"))
        else:
            reading.fill("state_name", None, pl.String)
        self._read_every(reading)
        if "capacity" in frame:
            self._read_capacity(reading)

        good, rejected = split_bad(
            reading.rows, reading.rules, cells.source, lambda: record_of(reading)
        )
        kinds = kinds_of(good)
        allocations = frame_of(**{name: good[own] for name, own in _READ_AS.items()})
        if "train" in frame:  # which closures lack
            _warn_of_units(reading, good, kinds, reading.unit("start", self._settings))
        if is_of_a_run(cells.header.names):
            reading.remarks.warn(
                "unread_data",
                f"{cells.source} has a run's allocations, but their touching rule, capacities, "
                f"links and unusable assignments are in its other tables. {PASS_THE_RUN}",
            )
        side_tables = {"rejected": rejected}
        if "capacity" in frame:
            stated = good.select(resource="resource_name", capacity="capacity_value").unique()
            side_tables["resources"] = schemas.padded(stated, schemas.NAMED_RESOURCES)
        return Batch(
            cells.source,
            schemas.conform(allocations, schemas.READ_ALLOCATIONS),
            self.clock(kinds, reading),
            side_tables,
            reading.remarks,
        )

    def _learn_spellings(self, frame: pl.DataFrame) -> None:
        texts = (frame[c] for c in ("start", "end", "cost") if c in frame)
        marked = [_with_marks(text) for text in texts if text.dtype == pl.String]
        if any(map(len, marked)):
            spelt = pl.concat(text.unique() for text in marked)
            self._numbers.learn(spelt)
            self._times.dates.learn(spelt)

    def _read_cost(self, reading: Reading) -> None:
        if "cost" not in reading.rows:
            reading.fill("cost_value", 0.0, pl.Float64)
            return
        given = reading.rows["cost"]
        if given.dtype.is_numeric():
            cost = given.cast(pl.Float64)
            cost = cost.fill_null(0.0) if cost.has_nulls() else cost
        else:
            text = given.cast(pl.String)
            value, is_ambiguous = self._numbers.read(text)
            cost = value.cast(pl.Float64).set(text.fill_null("") == "", 0.0)
            reading.put(cost_is_ambiguous=is_ambiguous)
            reading.forbid(pl.col("cost_is_ambiguous"), "cost", spellings.AMBIGUOUS_NUMBER)
        reading.put(cost_value=cost + 0.0)  # which makes 0 of -0
        is_good = (pl.col("cost_value").abs() < _MAX_COST).fill_null(False)
        reading.forbid(~is_good, "cost", f"not a cost; write a number below {_MAX_COST:g}")

    def _read_capacity(self, reading: Reading) -> None:
        text = reading.rows["capacity"].cast(pl.String).fill_null("").replace("", "1")
        whole = text.str.extract(r"^(\d{1,9})(?:[.,]0{1,2})?$").cast(pl.Int64)
        reading.put(capacity_value=whole.fill_null(0))
        capacity, has_state = pl.col("capacity_value"), pl.col("state_name").is_not_null()
        reading.forbid(capacity < 1, "capacity", "not a capacity; write a whole number from 1")
        both = "a resource with states holds one train at a time; clear the state, or write 1"
        reading.forbid(has_state & (capacity > 1), "capacity", both)

    def _read_every(self, reading: Reading) -> None:
        if "every" not in reading.rows:
            reading.fill("every_ms", None, pl.Int64)
            return
        given = reading.rows["every"]
        lengths = self._times.read_lengths(given, reading.unit("every", self._settings))
        every = pl.col("every")
        is_given = every != "" if given.dtype == pl.String else every.is_not_null()
        reading.put(every_ms=lengths["ms"])
        is_length = (pl.col("every_ms") > 0).fill_null(False)
        reading.forbid(is_given & ~is_length, "every", "not a frequency; write it like 30m")
        if (period := self._settings.period_ms) is None:
            reading.forbid(is_given, "every", _NEEDS_PERIOD)
            return
        uneven = f"it does not divide the period of {format_ms(period)}; use a common multiple"
        reading.forbid(period % pl.col("every_ms") != 0, "every", uneven)
        too_often = f"that is over {_MAX_REPEATS} times a period; write its unit, like 30m"
        reading.forbid(pl.col("every_ms") * _MAX_REPEATS < period, "every", too_often)

    def clock(self, kinds: set[int], reading: Reading) -> Clock:
        if LOCAL in kinds:
            reading.remarks.notes.append(_READ_AS_UTC)
        if ZONED in kinds:
            own_zone = getattr(reading.rows["start"].dtype, "time_zone", None)
            return Clock("epoch", self._settings.time_zone or own_zone or "UTC")
        return Clock("epoch" if LOCAL in kinds else "zero")


def _with_plain_types(cells: Cells) -> pl.DataFrame:
    frame = cells.frame
    for column in cells.header.positions:
        dtype = frame[column].dtype
        if dtype.is_nested() or dtype == pl.Object:
            raise InputError(
                f"{cells.source}: column {cells.header.own_name(column)} has the type {dtype}. "
                "Store one text, number or time in each cell."
            )
        if isinstance(dtype, pl.Categorical | pl.Enum | pl.Null | pl.Binary):
            frame = frame.with_columns(pl.col(column).cast(pl.String, strict=False))
    return frame


def _with_marks(text: pl.Series) -> pl.Series:
    """The values that could show a decimal mark, or the order of day and month."""
    if text.cast(pl.Int64, strict=False).null_count() == text.null_count():
        return text.clear()
    return text.filter(text.str.contains("[-/.,]"))


def _read_names(reading: Reading) -> None:
    for column in _NAMES:
        own = f"{column}_name"
        if column not in reading.rows:  # closures have no train either
            reading.fill(own, schemas.PLANNED, pl.String)
            continue
        names = reading.rows[column]
        if names.dtype != pl.String:
            names = reading.rows.select(_as_name(column, names.dtype)).to_series()
        reading.put(**{own: names})
        # Blank names sort first, which spares clean tables the slower test.
        if names.has_nulls() or (names < "!").any():
            is_empty = pl.col(own).str.strip_chars().fill_null("") == ""
            reading.forbid(is_empty, column, "the name is empty; fill it in")


def optional_name(reading: Reading, column: str) -> pl.Expr:
    """Null where it is blank, or the table lacks the column."""
    if column not in reading.rows:
        return pl.lit(None, pl.String)
    return _as_name(column, reading.rows[column].dtype).str.strip_chars().replace("", None)


def record_of(reading: Reading) -> pl.Expr:
    """A whole row as it was read."""
    frame, header = reading.rows, reading.cells.header
    if "record" in frame:
        return pl.col("record")
    texts = (as_text(column, frame[column].dtype).fill_null("") for column in header.positions)
    return pl.concat_str(texts, separator=",")


def _as_name(column: str, dtype: pl.DataType) -> pl.Expr:
    text = as_text(column, dtype)
    if dtype.is_float():  # pandas stores whole numbers as floats once a cell is empty
        return pl.when(pl.col(column).is_not_nan()).then(text.str.strip_suffix(".0"))
    return text


def _all_under_a_second(rows: pl.DataFrame) -> bool:
    def longest_ms(some: pl.DataFrame) -> int:
        return cast(int, (some["end_ms"] - some["start_ms"]).max())

    # The first rows mostly settle it.
    return longest_ms(rows.head(SAMPLE_ROWS)) < 1000 and 0 < longest_ms(rows) < 1000


def _warn_of_units(reading: Reading, rows: pl.DataFrame, kinds: set[int], unit: str) -> None:
    source = reading.cells.source
    if kinds == {NUMBER, CLOCK}:
        reading.doubt(f"{source} mixes clock times and plain numbers. Check that this is meant.")
    if kinds == {NUMBER} and unit == "s" and _all_under_a_second(rows):
        remedy = "If its numbers are a spreadsheet's days, pass --time-unit d."
        reading.doubt(f"No allocation of {source} lasts a second. " + remedy)
