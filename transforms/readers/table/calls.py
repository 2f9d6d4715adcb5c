"""A table of calls, as checked rows: each assignment's in running order."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import polars as pl
from railcliques.transforms.core import schemas
from railcliques.transforms.core.bad_rows import Rule, describe
from railcliques.transforms.core.durations import DAY_MS
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.readers.table.cells import Cells, Layout, NoColumnError
from railcliques.transforms.readers.table.files import ALL_ROWS, read_cells
from railcliques.transforms.readers.table.intervals import (
    SINCE_EPOCH_MS,
    Reading,
    is_blank,
    kinds_of,
)
from railcliques.transforms.readers.table.reader import ALLOCATIONS, refuse_two_styles
from railcliques.transforms.readers.table.rows import RowReader, optional_name, record_of
from railcliques.transforms.readers.table.times import CLOCK
from railcliques.transforms.timetable.faults import find_faults
from railcliques.transforms.timetable.schedule import GIVEN_CALLS, Faults, GivenCalls, real_track

RUN = ["train", "assignment"]
_NAMES = ("track", "line", "number", "place_name")
CALLS = Layout(
    ("train", "place", "arrival", "departure"),
    ("assignment", "cost", "is_stop", "is_interpolated", "sequence", "date", *_NAMES),
)
_AS_AN_ALLOCATION = {"place": "resource", "arrival": "start", "departure": "end"}
_YES = ("true", "t", "yes", "y", "1", "1.0", "x", "wahr", "ja", "vrai", "oui")
_NO = ("false", "f", "no", "n", "0", "0.0", "falsch", "nein", "faux", "non")
_GUARD_OF_A_FORMULA = r"^'('*\s*[=+\-@])"
"""The apostrophe that `timetable` writes for spreadsheets."""
_LONGEST_LEG_MS = DAY_MS // 2
_ARRIVAL, _DEPARTURE = pl.col("arrival_ms"), pl.col("departure_ms")


@dataclass(frozen=True)
class CallTable:
    source: str
    rows: GivenCalls
    """Also with `sequence`, `number`, `place_name` and `is_interpolated`."""
    time_zone: str | None
    """Where its times show one."""
    faults: Faults
    """Each with its train as the `trip`."""
    remarks: Remarks

    def refuse_faults(self, remedy: str) -> None:
        if len(faults := self.faults.sort("file", "row")):
            raise InputError(describe(faults, len(faults)) + "\n" + remedy)


def are_calls(names: Sequence[str], settings: Settings) -> bool:
    """Whether a table with this header is more like calls than like allocations."""
    return CALLS.lacking(names, settings) < ALLOCATIONS.lacking(names, settings)


def has_calls(path: Path, settings: Settings) -> bool:
    """It leaves all complaints to the reader."""
    try:
        return are_calls(
            next(read_cells(path, CALLS, settings, 1, Remarks())).header.names, settings
        )
    except NoColumnError as error:
        return are_calls(error.names, settings)
    except (InputError, StopIteration):
        return False


def read_files(paths: Sequence[Path], settings: Settings) -> CallTable:
    remarks = Remarks()
    cells = [
        each for path in paths for each in read_cells(path, CALLS, settings, ALL_ROWS, remarks)
    ]
    source = str(paths[0] if len(paths) == 1 else paths[0].parent)
    return read_table(cells, source, settings, remarks)


def read_table(
    all_cells: Iterable[Cells], source: str, settings: Settings, remarks: Remarks
) -> CallTable:
    readers: dict[str, RowReader] = {}
    parts, faults, zones = [], [], []
    for cells in all_cells:
        reader = readers.setdefault(cells.source, RowReader(settings, cells.separator))
        reading = reader.read_common(cells.renamed(_AS_AN_ALLOCATION), of_calls=True)
        clock = reader.clock(kinds_of(reading.rows), reading)
        parts.append(_as_calls(reading, has_dates=clock.origin == "epoch"))
        record = record_of(reading)
        faults.append(find_faults(reading.rows, reading.rules, cells.source, record, "train_name"))
        zones.append(settings.time_zone or _zone_of_offsets(reading) or clock.time_zone)
        remarks.add(reading.remarks)
    refuse_two_styles(readers)
    if not any(map(len, parts)):
        raise InputError(f"{source}: no calls. Supply at least one train's.")

    unread = pl.concat(faults)
    is_numbered = pl.col("sequence").is_not_null().all().over(RUN)
    rows = pl.concat(parts).with_columns(pl.when(is_numbered).then("sequence"))
    rows = rows.sort(*RUN, "sequence", maintain_order=True)
    rows = _past_midnight(rows).with_columns(has_date=pl.col("has_date").any().over(RUN))
    _refuse_instants(rows, source)
    readable = rows.join(
        unread, left_on="train", right_on="trip", how="anti", maintain_order="left"
    )
    record = pl.concat_str(*RUN, "place", separator=",")
    out_of_order = find_faults(readable, _RULES_OF_A_RUN, pl.col("file"), record, "train")
    zone = min(filter(None, zones), default=None)
    return CallTable(source, rows, zone, pl.concat([unread, out_of_order]), remarks)


def _as_calls(reading: Reading, *, has_dates: bool) -> pl.DataFrame:
    reading.add(**{f"{name}_name": _optional(reading, name) for name in _NAMES})
    if reading.cells.separator:
        reading.rows = reading.rows.with_columns(
            pl.col(f"{name}_name").str.replace(_GUARD_OF_A_FORMULA, "$1")
            for name in (*RUN, "resource", *_NAMES)
        )
    sequence = _optional(reading, "sequence").cast(pl.Int64, strict=False)
    if "sequence" in reading.rows:
        is_unread = sequence.is_null() & ~is_blank("sequence")
        reading.forbid(is_unread, "sequence", "not a whole number; count the calls 1, 2, 3")
    has_assignments = "assignment" in reading.rows
    return reading.rows.select(
        "row",
        train="train_name",
        assignment=pl.when(has_assignments).then("assignment_name"),
        cost="cost_value",
        place="resource_name",
        **{name: f"{name}_name" for name in _NAMES},
        is_stop=_yes_or_no(reading, "is_stop"),
        is_interpolated=_yes_or_no(reading, "is_interpolated").fill_null(False),
        sequence=sequence,
        arrival_ms="start_ms",
        departure_ms="end_ms",
        is_clock=pl.col("start_kind") == CLOCK,
        has_date=has_dates | (pl.col("start_ms") >= SINCE_EPOCH_MS).fill_null(False),
        file=pl.lit(reading.cells.source),
    ).with_columns(track=real_track(pl.col("track")), is_of_export=True)


def _optional(reading: Reading, column: str) -> pl.Expr:
    """pandas writes all whole numbers of a column like `2.0`, once one of its cells is empty."""
    text = optional_name(reading, column)
    are_whole = text.str.contains(r"^\d+\.0$").all()
    return pl.when(are_whole).then(text.str.strip_suffix(".0")).otherwise(text)


def _yes_or_no(reading: Reading, column: str) -> pl.Expr:
    word = optional_name(reading, column).str.to_lowercase()
    if column in reading.rows:
        reading.forbid(~word.is_in([*_YES, *_NO]), column, "neither true nor false; write one")
    return word.is_in(_YES)


def _zone_of_offsets(reading: Reading) -> str | None:
    """Times that all end in `+01:00` are shown so, and a closure's clock times are meant so."""
    if (text := reading.rows["end"]).dtype != pl.String:
        return None
    hours = text.str.extract(r":\d\d(?:\.\d+)? ?([+-](?:0\d|1[0-2])):?00$").drop_nulls().unique()
    # The zone database counts the other way round.
    return f"Etc/GMT{-int(hours[0]):+}" if len(hours) == 1 and int(hours[0]) else None


def _refuse_instants(rows: pl.DataFrame, source: str) -> None:
    lasting = rows.group_by(RUN).agg(ms=_DEPARTURE.max() - _ARRIVAL.min()).drop_nulls("ms")
    if 0 < lasting["ms"].to_numpy().max(initial=0) < 1000:
        raise InputError(
            f"{source}: no train runs for a second. If its times are a spreadsheet's days, save "
            "them as clock times, or pass --time-unit d.",
            settings=["time_unit"],
        )


_LEG_MS = _ARRIVAL - _DEPARTURE.forward_fill().shift().over(RUN)


def _past_midnight(rows: pl.DataFrame) -> pl.DataFrame:
    """A clock that jumps back from one call to the next, as from 23:55 to 0:05, has passed it."""
    step_ms = _ARRIVAL - _ARRIVAL.forward_fill().shift().over(RUN)
    rows = rows.with_columns(days=pl.col("is_clock") & (step_ms < -_LONGEST_LEG_MS))
    days = pl.col("days").fill_null(False).cum_sum().over(RUN).cast(pl.Int64)
    return rows.with_columns(pl.col("arrival_ms", "departure_ms") + days * DAY_MS).drop("days")


_RULES_OF_A_RUN = (
    Rule(
        _LEG_MS < 0,
        None,
        pl.col("place"),
        "the train is here before it leaves the call before; put an assignment's rows in order of "
        "time, and give each run its own train or assignment",
    ),
    Rule(
        _LEG_MS > _LONGEST_LEG_MS,
        None,
        pl.col("place"),
        "the train is here over 12 hours after the call before; correct the time, or give each "
        "day's run its own name, like 101@2026-01-05",
    ),
    Rule(
        pl.col("cost") != pl.col("cost").first().over(RUN),
        "cost",
        pl.col("cost"),
        "the assignment's first row has another cost; give all its rows the same",
    ),
    Rule(
        ~pl.struct(*RUN, "sequence").is_first_distinct() & pl.col("sequence").is_not_null(),
        "sequence",
        pl.col("sequence"),
        "the assignment has this number twice; count its calls 1, 2, 3",
    ),
    Rule(
        (_ARRIVAL.count().over(RUN) == 0) & pl.struct(RUN).is_first_distinct(),
        None,
        pl.col("train"),
        "none of this assignment's calls has a time; fill them in",
    ),
)


def read_candidates(path: Path, settings: Settings, remarks: Remarks) -> GivenCalls:
    """No candidate is ever set aside."""
    table = read_files([path], settings)
    table.refuse_faults("Correct the candidates.")
    remarks.add(table.remarks)
    times = pl.when(~pl.col("is_interpolated")).then(pl.col("arrival_ms", "departure_ms"))
    return schemas.conform(
        table.rows.with_columns(times.name.keep(), is_of_export=False), GIVEN_CALLS
    )
