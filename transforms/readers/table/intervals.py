"""The start and end of a table's rows, from times, dates and durations."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace

import polars as pl
from railcliques.transforms.core.bad_rows import Rule
from railcliques.transforms.core.durations import DAY_MS, MAX_TIME_MS
from railcliques.transforms.core.frames import constant, with_values
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.readers.table.cells import DATES, SAMPLE_ROWS, Cells
from railcliques.transforms.readers.table.spellings import AMBIGUOUS_DATE, BareClock, DateReader
from railcliques.transforms.readers.table.times import CLOCK, LOCAL, NUMBER, ZONED, TimeReader

SINCE_EPOCH_MS = 10**11
"""A call's time from this one on, in 1973 or after three years of running, is since the epoch."""
_START, _END = pl.col("start_ms"), pl.col("end_ms")
_DAY_NUMBER = r"^[45]\d{4}(?:\.0)?$"
_ZONELESS = "other times have a UTC offset; add one, or name the zone with --time-zone"
_PAST_MIDNIGHT = (
    "the end is before the start; if it lies past midnight, write it like 24:05, or "
    "say when the day begins with --day-starts 03:00"
)


@dataclass
class Reading:
    """Its columns so far, and the rules that its rows must keep."""

    cells: Cells
    rows: pl.DataFrame
    rules: list[Rule] = field(default_factory=list)
    remarks: Remarks = field(default_factory=Remarks)

    def forbid(self, is_broken: pl.Expr, column: str, reason: str | pl.Expr) -> None:
        value = as_text(column, self.cells.frame[column].dtype)
        self.rules.append(Rule(is_broken, self.cells.header.own_name(column), value, reason))

    def doubt(self, message: str) -> None:
        self.remarks.warn("doubtful_times", message)

    def add(self, **columns: pl.Expr) -> None:
        self.rows = self.rows.with_columns(**columns)

    def put(self, **columns: pl.Series) -> None:
        self.rows = with_values(self.rows, **columns)

    def fill(self, name: str, value: Hashable, dtype: type[pl.DataType]) -> None:
        """Add a column with the same value in every row."""
        self.put(**{name: constant(value, dtype, len(self.rows))})

    def put_times(self, name: str, times: pl.DataFrame) -> None:
        """What a `TimeReader` gave, as `start_ms`, `start_kind` and `start_why`."""
        self.put(**{f"{name}_{values.name}": values for values in times})

    def unit(self, column: str, settings: Settings) -> str:
        return "ms" if column in self.cells.header.in_ms else settings.time_unit


def as_text(column: str, dtype: pl.DataType) -> pl.Expr:
    if dtype == pl.Duration:
        return pl.col(column).dt.to_string("polars")
    return pl.col(column).cast(pl.String, strict=False)


class IntervalReader:
    """Reads the batches of one file. Its first rows decide how all of them are read.

    Of calls, the start is the arrival and the end the departure, and either may be blank.
    """

    def __init__(self, times: TimeReader, first: Reading, *, of_calls: bool) -> None:
        self._settings, self._of_calls = times.settings, of_calls
        self._given = [name for name in ("start", "end") if name in first.rows]
        self.bare = self._bare_clock(first)
        self._times = replace(times, bare=self.bare)
        self.date_columns = self._date_columns(first)
        if "end_date" in self.date_columns:  # these are dates of the calendar, not of service
            self._times.settings = self._settings.model_copy(update={"day_starts": None})

    def read(self, reading: Reading) -> None:
        """Add `start_ms` and `end_ms`, with their `_kind`."""
        self._read_times(reading)
        if self._of_calls:
            _fill_blanks(reading)
        if "end" in self._given:
            self._pass_midnight(reading)
        if self.date_columns:
            self._join_dates(reading)
        for name in self._given:
            if reading.rows[f"{name}_ms"].has_nulls():
                is_unread = pl.col(f"{name}_ms").is_null()
                is_unread &= ~is_blank(name) if self._of_calls else True
                reading.forbid(is_unread, name, pl.col(f"{name}_why"))
        if "end" not in self._given:
            self._add_duration(reading)
        self._forbid_mixed_kinds(reading)
        if "end" in self._given:
            self._forbid_backwards(reading)

    def _read_times(self, reading: Reading) -> None:
        columns = [reading.rows[name] for name in self._given]
        units = [reading.unit(name, self._settings) for name in self._given]
        if len(set(units)) == 1 and all(column.dtype == pl.String for column in columns):
            # Starts and ends share most of their spellings, and each is parsed once.
            together, count = self._times.read(pl.concat(columns), units[0]), len(reading.rows)
            times = [together.slice(at * count, count) for at in range(len(columns))]
        else:
            times = list(map(self._times.read, columns, units))
        for name, read in zip(self._given, times, strict=True):
            reading.put_times(name, read)

    def _bare_clock(self, first: Reading) -> BareClock:
        style, columns = self._settings.time_style, [first.rows[name] for name in self._given]
        has_unit = any(first.unit(name, self._settings) != "s" for name in self._given)
        # A typed number is a number, unless the user says otherwise.
        texts = [
            column.head(SAMPLE_ROWS).cast(pl.String)
            for column in columns
            if column.dtype == pl.String or (style == "clock" and column.dtype.is_numeric())
        ]
        # Beside a duration, the unit is more likely that one's.
        if not texts or (has_unit and style is None and "end" in self._given):
            return BareClock()
        bare, source = BareClock.shown_by(pl.concat(texts), style), first.cells.source
        if bare.is_doubtful:
            first.doubt(
                f"{source}: times like {bare.example} were not read as clock times, but could be. "
                "Say which with --time-style number|clock."
            )
        if bare.form and style is None:
            first.remarks.notes.append(
                f"{source}: times like {bare.example} were read as clock times; see --time-style."
            )
        return bare

    def _date_columns(self, first: Reading) -> list[str]:
        """Those that belong to the times. A column of that name may also hold something else."""
        sample, settings = first.rows.head(SAMPLE_ROWS), self._settings
        found = [name for name in DATES if name in sample]
        if not found and not first.cells.unused:
            return []
        starts = self._times.read(sample["start"], first.unit("start", settings)).drop_nulls("ms")
        is_daily = settings.period_ms and DAY_MS % settings.period_ms == 0
        has_dates = (starts["kind"] >= LOCAL) | (self._of_calls & (starts["ms"] >= SINCE_EPOCH_MS))
        if has_dates.any() or (is_daily and "date" not in settings.columns):
            return []
        # Seconds may count from any zero, so their dates are joined only on request.
        are_clocks = (starts["kind"] == CLOCK).any()
        joined = [
            name
            for name in found
            if name in settings.columns or (are_clocks and self._means_days(sample[name]))
        ]
        if "date" in joined:
            return joined
        others = {first.cells.header.own_name(name): sample[name] for name in found}
        for name, values in (others | first.cells.unused).items():
            count = self._distinct_days(values)
            remedy = f"pass --columns date={name}"
            if not count and name in others:  # called a date, but in no known spelling
                text = values.cast(pl.String, strict=False)
                count = text.filter(text.str.contains(r"\d")).n_unique()
                remedy = "write them like 2026-01-05."
            if settings.columns.get("date") != "" and count > 1:
                first.doubt(
                    f"{first.cells.source}: the column {name!r} holds several dates and was not "
                    f"used. If the times lie on those days, " + remedy
                )
        return []

    def _means_days(self, values: pl.Series) -> bool:
        """A spreadsheet's day numbers count too, so that they are refused and not passed over."""
        text = values.cast(pl.String, strict=False)
        return bool(self._distinct_days(values) or text.str.contains(_DAY_NUMBER).any())

    def _distinct_days(self, values: pl.Series) -> int:
        """0 unless most of the values are dates."""
        if values.dtype.is_nested() or not values.cast(pl.String).str.contains(r"\d\d").any():
            return 0
        days = DateReader(self._settings.date_order).read_days(values)
        given = days.filter(pl.col("text") != "")
        dated = given.filter(pl.col("day_ms").is_not_null() | pl.col("is_ambiguous"))
        return dated["text"].n_unique() if 2 * len(dated) >= len(given) else 0

    def _pass_midnight(self, reading: Reading) -> None:
        """A row may span the moment at which the day starts, and a dated row midnight."""
        if self._times.settings.day_starts:
            # The end lies on the next day, unless that makes the row half a day long.
            wraps = _END.is_between(_START - DAY_MS, _START - DAY_MS // 2)
        elif self.date_columns == ["date"] or (self._of_calls and not self.date_columns):
            wraps = _END < _START - DAY_MS // 2
        else:
            return
        is_clock = (pl.col("start_kind") == CLOCK) & (pl.col("end_kind") == CLOCK)
        reading.add(end_ms=pl.when(wraps & is_clock).then(_END + DAY_MS).otherwise(_END))

    def _join_dates(self, reading: Reading) -> None:
        days = {name: self._times.dates.read_days(reading.rows[name]) for name in self.date_columns}
        for name, read in days.items():
            is_empty = read["text"].fill_null("") == ""
            is_bad = read["day_ms"].is_null() & ~(is_empty & (name == "end_date"))
            ambiguous, bad = f"{name}_is_ambiguous", f"{name}_is_bad"
            reading.put(**{ambiguous: read["is_ambiguous"], bad: is_bad})
            reading.forbid(pl.col(ambiguous), name, AMBIGUOUS_DATE)
            reading.forbid(pl.col(bad), name, "not a date; write it like 2026-01-05")
        start_day = days["date"]["day_ms"]
        end_day = days[self.date_columns[-1]]["day_ms"].fill_null(start_day)
        for name, day_ms in zip(self._given, (start_day, end_day), strict=False):
            own = reading.rows.select(**{c: f"{name}_{c}" for c in ("ms", "kind", "why")})
            wall_ms = (day_ms + own["ms"]).clip(-MAX_TIME_MS // 5, MAX_TIME_MS - DAY_MS)
            joined = self._times.from_wall(wall_ms)
            needs_date = own["ms"].is_not_null() & (own["kind"] < LOCAL)
            chosen = (
                pl.when(needs_date).then(joined[c]).otherwise(c).alias(c) for c in own.columns
            )
            reading.put_times(name, own.select(chosen).cast(own.schema))

    def _add_duration(self, reading: Reading) -> None:
        unit = reading.unit("duration", self._settings)
        lengths = self._times.read_lengths(reading.rows["duration"], unit)
        reading.add(end_ms=_START + lengths["ms"], end_kind=pl.col("start_kind"))
        is_length = _END.is_between(_START, MAX_TIME_MS).fill_null(False)
        reading.forbid(~is_length, "duration", "not a duration; write it like 90s, 5m or 0:05")
        has_numbers = (lengths.drop_nulls("ms")["kind"] == NUMBER).any()
        if has_numbers and unit == "s" and NUMBER not in kinds_of(reading.rows):
            reading.doubt(
                f"{reading.cells.source}: durations without a unit were read as seconds. "
                "If they are minutes, pass --time-unit m."
            )

    def _forbid_mixed_kinds(self, reading: Reading) -> None:
        if len(kinds := kinds_of(reading.rows)) < 2:
            return
        dated = (pl.col("start_kind") >= LOCAL).filter(_START.is_not_null()).mean() >= 0.5
        is_dated = bool(reading.rows.select(dated).item())
        mixed = f"the other times have {'dates' if is_dated else 'no dates'}; write all alike"
        for name in self._given:
            kind = pl.col(f"{name}_kind")
            reading.forbid((kind >= LOCAL) != is_dated, name, mixed)
            reading.forbid((kind == LOCAL) & (ZONED in kinds), name, _ZONELESS)

    def _forbid_backwards(self, reading: Reading) -> None:
        is_backwards = _END < _START
        start, end = ("arrival", "departure") if self._of_calls else ("start", "end")
        if period := self._settings.period_ms:
            wraps = is_backwards & (pl.col("end_kind") < LOCAL)
            wrapped = pl.when(wraps).then(_START + (_END - _START) % period).otherwise(_END)
            reading.add(end_ms=wrapped)
        if not (self._settings.day_starts or self._of_calls):
            reading.forbid(is_backwards & (pl.col("end_kind") == CLOCK), "end", _PAST_MIDNIGHT)
        reading.forbid(is_backwards, "end", f"the {end} is before the {start}; correct one of them")


def is_blank(column: str) -> pl.Expr:
    text = pl.col(column).to_physical().cast(pl.String)
    return text.str.strip_chars().fill_null("").is_in(["", "NaN"])


def _fill_blanks(reading: Reading) -> None:
    """One time stands for both."""
    filled = {
        f"{name}_{part}": pl.when(~is_blank(name))
        .then(f"{name}_{part}")
        .when(~is_blank(other))
        .then(f"{other}_{part}")
        for name, other in (("start", "end"), ("end", "start"))
        for part in ("ms", "kind")
    }
    reading.add(**filled)


def kinds_of(rows: pl.DataFrame) -> set[int]:
    """Of the times that could be read."""
    kinds: set[int] = set()
    for name in ("start", "end"):
        kind, ms = rows[f"{name}_kind"], rows[f"{name}_ms"]
        read = kind.filter(ms.is_not_null()) if ms.has_nulls() else kind
        kinds.update(read.head(1) if read.min() == read.max() else read.unique())
    return kinds
