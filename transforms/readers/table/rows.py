"""The names, times and cost in a table's cells, which allocations and calls both have."""

from collections.abc import Iterable, Iterator
from contextlib import suppress

import polars as pl
from railcliques.transforms.core import schemas
from railcliques.transforms.core.bad_rows import UNREADABLE_LINE, Rule
from railcliques.transforms.core.clock import Clock
from railcliques.transforms.core.durations import DAY_MS, MAX_TIME_MS
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.frames import constant, with_values
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.readers.table import spellings
from railcliques.transforms.readers.table.cells import DATES, SAMPLE_ROWS, TIMES, Cells
from railcliques.transforms.readers.table.spellings import CLOCK, LOCAL, NUMBER, ZONED, Spelling

SINCE_EPOCH_MS = 10**11
"""A call's time from this one on, in 1973 or after three years of running, is since the epoch."""
_START, _END = pl.col("start_ms"), pl.col("end_ms")
_DAY_NUMBER = r"^[45]\d{4}(?:\.0)?$"
_ZONELESS = "other times have a UTC offset; add one, or name the zone with --time-zone"
_PAST_MIDNIGHT = (
    "the end is before the start; if it lies past midnight, write it like 24:05, or "
    "say when the day begins with --day-starts 03:00"
)
_MAX_COST = 1e15
"""Solvers take larger costs for infinite."""
_READ_AS_UTC = "Date-times without a zone were read as UTC; --time-zone names another."


class Rows:
    """A batch's values as far as they are read, and the rules that its rows must keep.

    Of calls, the start is the arrival and the end the departure, and either may be blank.
    """

    def __init__(self, cells: Cells, spelling: Spelling, *, are_calls: bool) -> None:
        self.source, self.header, self.unused = cells.source, cells.header, cells.unused
        self.spelling, self.are_calls, self.remarks = spelling, are_calls, Remarks()
        self.cells = {column: _with_plain_type(cells, column) for column in cells.header.own}
        """As they are written. The `frame` has them too, as `cell cost` and its like."""
        self.frame = with_values(cells.frame, **{f"cell {c}": v for c, v in self.cells.items()})
        self.rules = [UNREADABLE_LINE] if "fault" in cells.frame else []
        self.times = [name for name in ("start", "end") if name in self.cells]

    def forbid(self, is_broken: pl.Expr, column: str, reason: str | pl.Expr) -> None:
        self.rules.append(Rule(is_broken, self.header.own[column], self._written(column), reason))

    def blame(self, column: str, why: pl.Series, *, may_be_blank: bool = False) -> None:
        """Forbid each row for which there is a reason."""
        if why.count():
            self.put(**{(name := f"why {len(self.rules)}"): why})
            is_excused = self.is_blank(column) if may_be_blank else pl.lit(False)
            self.forbid(pl.col(name).is_not_null() & ~is_excused, column, pl.col(name))

    def doubt(self, message: str) -> None:
        self.remarks.warn("doubtful_times", f"{self.source}: {message}")

    def add(self, **columns: pl.Expr) -> None:
        self.frame = self.frame.with_columns(**columns)

    def put(self, **columns: pl.Series) -> None:
        self.frame = with_values(self.frame, **columns)

    def unit(self, column: str) -> str:
        return "ms" if column in self.header.in_ms else self.spelling.settings.time_unit

    def name(self, column: str) -> pl.Expr:
        if not self.cells[column].dtype.is_float():
            return self._written(column)
        # pandas stores whole numbers as floats once a cell is empty.
        return self._written(column).replace("NaN", None).str.strip_suffix(".0")

    def optional_name(self, column: str) -> pl.Expr:
        """Null where it is blank, or the table lacks the column."""
        if column not in self.cells:
            return pl.lit(None, pl.String)
        return self.name(column).str.strip_chars().replace("", None)

    def is_blank(self, column: str) -> pl.Expr:
        return self._written(column).str.strip_chars().fill_null("").is_in(["", "NaN"])

    def record(self) -> pl.Expr:
        """A whole row as it was read."""
        if "record" in self.frame:
            return pl.col("record")
        return pl.concat_str((self._written(c).fill_null("") for c in self.cells), separator=",")

    def kinds(self) -> set[int]:
        """Of the times that could be read."""
        return {k for name in self.times for k in self.frame[f"{name}_kind"].unique()} - {None}

    def clock(self) -> Clock:
        if LOCAL in (kinds := self.kinds()):
            self.remarks.notes.append(_READ_AS_UTC)
        if ZONED in kinds:
            own_zone = getattr(self.cells["start"].dtype, "time_zone", None)
            return Clock("epoch", self.spelling.settings.time_zone or own_zone or "UTC")
        return Clock("epoch" if LOCAL in kinds else "zero")

    def _written(self, column: str) -> pl.Expr:
        if self.cells[column].dtype == pl.Duration:
            return pl.col(f"cell {column}").dt.to_string("polars")
        return pl.col(f"cell {column}").cast(pl.String, strict=False)


def read_rows(
    all_cells: Iterable[Cells], settings: Settings, *, are_calls: bool = False
) -> Iterator[Rows]:
    """A file's first batch decides how its clock times and dates are read."""
    files: dict[str, Spelling] = {}
    for cells in all_cells:
        new = Spelling(settings, cells.separator, settings.decimal, settings.date_order)
        rows = Rows(cells, spelling := files.setdefault(cells.source, new), are_calls=are_calls)
        amounts = (rows.cells.get(column) for column in ("start", "end", "cost", *DATES))
        if texts := [text for text in amounts if text is not None and text.dtype == pl.String]:
            spelling.learn(pl.concat(texts))
        if spelling is new:
            spelling.bare = _bare_clock(rows)
            spelling.date_columns = _date_columns(rows)
        if "end_date" in spelling.date_columns:  # these are dates of the calendar, not of service
            spelling.settings = settings.model_copy(update={"day_starts": None})
        unused = [c for c in rows.cells if c in DATES and c not in spelling.date_columns]
        if names := [*map(cells.header.own.get, unused), *cells.header.unused]:
            rows.remarks.notes.append(f"Columns that were not used: {', '.join(map(repr, names))}.")
        for column in rows.cells:
            if f"spoilt {column}" in cells.frame and column not in unused:
                rows.blame(column, cells.frame[f"spoilt {column}"])
        _read_names(rows)
        _read_times(rows)
        _read_cost(rows)
        yield rows
    _refuse_two_styles({source: spelling.bare for source, spelling in files.items()})


def _with_plain_type(cells: Cells, column: str) -> pl.Series:
    values, dtype = cells.frame[column], cells.frame[column].dtype
    if dtype == pl.Duration and column not in TIMES:
        return values.dt.to_string("polars")
    if isinstance(dtype, pl.Categorical | pl.Enum | pl.Null | pl.Binary):
        with suppress(pl.exceptions.ComputeError):  # bytes that are no text
            return values.cast(pl.String)
    elif not (dtype.is_nested() or dtype == pl.Object):
        return values
    raise InputError(
        f"{cells.source}: column {cells.header.own[column]} has the type {dtype}. "
        "Store one text, number or time in each cell."
    )


def _bare_clock(first: Rows) -> spellings.BareClock:
    style, columns = first.spelling.settings.time_style, [first.cells[n] for n in first.times]
    # A typed number is a number, unless the user says otherwise.
    texts = [
        column.head(SAMPLE_ROWS).cast(pl.String)
        for column in columns
        if column.dtype == pl.String or (style == "clock" and column.dtype.is_numeric())
    ]
    # Beside a duration, the unit is more likely that one's.
    has_unit = "end" in first.times and any(first.unit(name) != "s" for name in first.times)
    if not texts or (has_unit and style is None):
        return spellings.BareClock()
    bare = spellings.BareClock.shown_by(pl.concat(texts), style)
    if bare.is_doubtful:
        first.doubt(
            f"times like {bare.example} were not read as clock times, but could be. "
            "Say which with --time-style number|clock."
        )
    if bare.form and style is None:
        first.remarks.notes.append(
            f"{first.source}: times like {bare.example} were read as clock times; see --time-style."
        )
    return bare


def _refuse_two_styles(styles: dict[str, spellings.BareClock]) -> None:
    """`1005` must not be seconds in one file where `0755` is a clock time in the next."""
    clocks = [source for source, style in styles.items() if style.form]
    if clocks and (doubtful := [source for source, style in styles.items() if style.is_doubtful]):
        raise InputError(
            f"{clocks[0]} has clock times like {styles[clocks[0]].example}, but those like "
            f"{styles[doubtful[0]].example} in {doubtful[0]} may be seconds. "
            "Say which with --time-style number|clock.",
            settings=["time_style"],
        )


def _date_columns(first: Rows) -> tuple[str, ...]:
    """Those that belong to the times. A column of that name may also hold something else."""
    spelling, settings = first.spelling, first.spelling.settings
    found = {name: first.cells[name].head(SAMPLE_ROWS) for name in DATES if name in first.cells}
    if not found and not first.unused:
        return ()
    starts = spelling.times(first.cells["start"].head(SAMPLE_ROWS), first.unit("start"))
    is_daily = settings.period_ms and DAY_MS % settings.period_ms == 0
    has_dates = (starts["kind"] >= LOCAL) | (first.are_calls & (starts["ms"] >= SINCE_EPOCH_MS))
    if has_dates.any() or (is_daily and "date" not in settings.columns):
        return ()

    def means_days(values: pl.Series) -> bool:
        """A spreadsheet's day numbers count too, so that they are refused and not passed over."""
        text = values.cast(pl.String, strict=False)
        return bool(_distinct_days(values, spelling) or text.str.contains(_DAY_NUMBER).any())

    # Seconds may count from any zero, so their dates are joined only on request.
    are_clocks = CLOCK in starts["kind"]
    joined = [n for n in found if n in settings.columns or (are_clocks and means_days(found[n]))]
    if "date" in joined:
        return tuple(joined)
    called_dates = {first.header.own[name]: values for name, values in found.items()}
    for name, values in (called_dates | first.unused).items():
        count, remedy = _distinct_days(values, spelling), f"pass --columns date={name}"
        if not count and name in called_dates:  # but in no known spelling
            text = values.cast(pl.String, strict=False)
            count = text.filter(text.str.contains(r"\d")).n_unique()
            remedy = "write them like 2026-01-05."
        if settings.columns.get("date") != "" and count > 1:
            first.doubt(
                f"the column {name!r} holds several dates and was not used. If the times lie on "
                f"those days, {remedy}"
            )
    return ()


def _distinct_days(values: pl.Series, spelling: Spelling) -> int:
    """0 unless most of the values are dates."""
    given = values.filter(values.cast(pl.String) != "")
    if not given.cast(pl.String).str.contains(r"\d\d").any():
        return 0
    dates = given.filter(spelling.days(given)["is_date"])
    return dates.n_unique() if 2 * len(dates) >= len(given) else 0


def _read_names(rows: Rows) -> None:
    for column in ("resource", "train", "assignment"):
        if (names := rows.cells.get(column)) is None:  # closures have no train either
            names = constant(schemas.PLANNED, pl.String, len(rows.frame))
        elif names.dtype != pl.String:
            names = rows.frame.select(rows.name(column)).to_series()
        rows.put(**{column: names})
        # Blank names sort first, which spares clean tables the slower test.
        if names.has_nulls() or (names < "!").any():
            is_empty = pl.col(column).str.strip_chars().fill_null("") == ""
            rows.forbid(is_empty, column, "the name is empty; fill it in")


def _read_cost(rows: Rows) -> None:
    if "cost" not in rows.cells:
        rows.put(cost=constant(0.0, pl.Float64, len(rows.frame)))
        return
    given = spellings.as_whole_numbers(rows.cells["cost"])
    if given.dtype.is_numeric():
        given = given.fill_null(0)
    else:
        numbers = rows.spelling.numbers(given.cast(pl.String).fill_null("").replace("", "0"))
        rows.blame("cost", numbers["why"])
        given = numbers["value"]
    rows.put(cost=given.cast(pl.Float64) + 0.0)  # which makes 0 of -0
    is_good = (pl.col("cost").abs() < _MAX_COST).fill_null(False)
    rows.forbid(~is_good, "cost", f"not a cost; write a number below {_MAX_COST:g}")


def _read_times(rows: Rows) -> None:
    """Add `start_ms` and `end_ms`, and `start_kind` and `end_kind`."""
    for name in rows.times:
        times = rows.spelling.times(rows.cells[name], rows.unit(name))
        rows.put(**{f"{name}_ms": times["ms"], f"{name}_kind": times["kind"]})
        rows.blame(name, times["why"], may_be_blank=rows.are_calls)
    if rows.are_calls:  # one time stands for both
        for one, other in (("start_ms", "end_ms"), ("start_kind", "end_kind")):
            rows.add(**{one: pl.coalesce(one, other), other: pl.coalesce(other, one)})
    if "end" in rows.times:
        _pass_midnight(rows)
    if rows.spelling.date_columns:
        _join_dates(rows)
    _forbid_mixed_kinds(rows)
    if "end" in rows.times:
        _forbid_backwards(rows)
    else:
        _add_duration(rows)


def _pass_midnight(rows: Rows) -> None:
    """A row may span the moment at which the day starts, and a dated row midnight."""
    dates = rows.spelling.date_columns
    if rows.spelling.settings.day_starts:
        # The end lies on the next day, unless that makes the row half a day long.
        wraps = _END.is_between(_START - DAY_MS, _START - DAY_MS // 2)
    elif dates == ("date",) or (rows.are_calls and not dates):
        wraps = _END < _START - DAY_MS // 2
    else:
        return
    is_clock = (pl.col("start_kind") == CLOCK) & (pl.col("end_kind") == CLOCK)
    rows.add(end_ms=pl.when(wraps & is_clock).then(_END + DAY_MS).otherwise(_END))


def _join_dates(rows: Rows) -> None:
    days_ms = []
    for column in rows.spelling.date_columns:
        days = rows.spelling.days(rows.cells[column])
        rows.blame(column, days["why"], may_be_blank=column == "end_date")
        days_ms.append(days["ms"])
    for name, day_ms in zip(rows.times, (days_ms[0], days_ms[-1]), strict=False):
        ms, kind = rows.frame[f"{name}_ms"], rows.frame[f"{name}_kind"]
        has_date = kind >= LOCAL
        wall_ms = (day_ms.fill_null(days_ms[0]) + ms).set(has_date.fill_null(False), None)
        joined = rows.spelling.from_wall(wall_ms.clip(-MAX_TIME_MS // 5, MAX_TIME_MS - DAY_MS))
        rows.blame(name, joined["why"], may_be_blank=rows.are_calls)
        rows.put(**{ms.name: ms.zip_with(has_date, joined["ms"])})
        rows.put(**{kind.name: kind.zip_with(has_date, joined["kind"])})


def _add_duration(rows: Rows) -> None:
    lengths = rows.spelling.lengths(rows.cells["duration"], unit := rows.unit("duration"))
    rows.add(end_ms=_START + lengths["ms"])
    is_length = _END.is_between(_START, MAX_TIME_MS).fill_null(False)
    rows.forbid(~is_length, "duration", "not a duration; write it like 90s, 5m or 0:05")
    if NUMBER in lengths["kind"] and unit == "s" and NUMBER not in rows.kinds():
        rows.doubt(
            "durations without a unit were read as seconds. "
            "If they are minutes, pass --time-unit m."
        )


def _forbid_mixed_kinds(rows: Rows) -> None:
    if len(kinds := rows.kinds()) < 2:
        return
    is_dated = bool(rows.frame.select((pl.col("start_kind") >= LOCAL).mean() >= 0.5).item())
    mixed = f"the other times have {'dates' if is_dated else 'no dates'}; write all alike"
    for name in rows.times:
        kind = pl.col(f"{name}_kind")
        rows.forbid((kind >= LOCAL) != is_dated, name, mixed)
        rows.forbid((kind == LOCAL) & (ZONED in kinds), name, _ZONELESS)


def _forbid_backwards(rows: Rows) -> None:
    is_backwards, settings = _END < _START, rows.spelling.settings
    if period := settings.period_ms:
        wraps = is_backwards & (pl.col("end_kind") < LOCAL)
        rows.add(end_ms=pl.when(wraps).then(_START + (_END - _START) % period).otherwise(_END))
    if not (settings.day_starts or rows.are_calls):
        rows.forbid(is_backwards & (pl.col("end_kind") == CLOCK), "end", _PAST_MIDNIGHT)
    start, end = ("arrival", "departure") if rows.are_calls else ("start", "end")
    rows.forbid(is_backwards, "end", f"the {end} is before the {start}; correct one of them")
