"""A table of calls, as checked rows: each assignment's in running order."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import polars as pl
from railcliques.transforms.core import schemas
from railcliques.transforms.core.bad_rows import Rule, describe
from railcliques.transforms.core.durations import DAY_MS
from railcliques.transforms.core.errors import InputError, first_few
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.readers.table.cells import Cells, Layout, NoColumnError
from railcliques.transforms.readers.table.files import ALL_ROWS, read_cells
from railcliques.transforms.readers.table.reader import ALLOCATIONS
from railcliques.transforms.readers.table.rows import SINCE_EPOCH_MS, Rows, read_rows
from railcliques.transforms.readers.table.spellings import CLOCK
from railcliques.transforms.timetable.faults import find_faults
from railcliques.transforms.timetable.schedule import GIVEN_CALLS, Faults, GivenCalls, real_track

RUN = ["train", "assignment"]
_NAMES = ("track", "line", "number", "place_name")
CALLS = Layout(
    ("train", "place", "arrival", "departure"),
    ("assignment", "cost", "is_stop", "is_interpolated", "sequence", "date", *_NAMES),
)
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
        first = next(read_cells(path, CALLS, settings, 1, Remarks()))
        return are_calls(first.header.names, settings)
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
    parts, faults, zones = [], [], []
    for batch in read_rows(all_cells, settings, are_calls=True):
        clock = batch.clock()
        parts.append(_as_calls(batch, has_dates=clock.origin == "epoch"))
        faults.append(find_faults(batch.frame, batch.rules, batch.source, batch.record(), "train"))
        zones.append(settings.time_zone or _zone_of_offsets(batch.cells["end"]) or clock.time_zone)
        remarks.add(batch.remarks)
    if not any(map(len, parts)):
        raise InputError(f"{source}: no calls. Supply at least one train's.")

    unread = pl.concat(faults)
    is_numbered = pl.col("sequence").is_not_null().all().over(RUN)
    rows = pl.concat(parts).with_columns(pl.when(is_numbered).then("sequence"))
    rows = rows.sort(*RUN, "sequence", maintain_order=True)
    rows = _past_midnight(rows).with_columns(has_date=pl.col("has_date").any().over(RUN))
    _refuse_instants(rows, source)
    _warn_of_stray_calls(rows, source, remarks)
    readable = rows.join(
        unread, left_on="train", right_on="trip", how="anti", maintain_order="left"
    )
    record = pl.concat_str(*RUN, "place", separator=",")
    out_of_order = find_faults(readable, _RULES_OF_A_RUN, pl.col("file"), record, "train")
    zone = min(filter(None, zones), default=None)
    return CallTable(source, rows, zone, pl.concat([unread, out_of_order]), remarks)


def _as_calls(rows: Rows, *, has_dates: bool) -> pl.DataFrame:
    rows.add(**{name: _optional(rows, name) for name in _NAMES})
    if rows.spelling.separator:
        names = pl.col(*RUN, "resource", *_NAMES)
        rows.frame = rows.frame.with_columns(names.str.replace(_GUARD_OF_A_FORMULA, "$1"))
    sequence = _optional(rows, "sequence").cast(pl.Int64, strict=False)
    if "sequence" in rows.cells:
        is_unread = sequence.is_null() & ~rows.is_blank("sequence")
        rows.forbid(is_unread, "sequence", "not a whole number; count the calls 1, 2, 3")
    return rows.frame.select(
        *("row", "train", "cost", *_NAMES),
        assignment=pl.when("assignment" in rows.cells).then("assignment"),
        place="resource",
        is_stop=_yes_or_no(rows, "is_stop"),
        is_interpolated=_yes_or_no(rows, "is_interpolated").fill_null(False),
        sequence=sequence,
        arrival_ms="start_ms",
        departure_ms="end_ms",
        is_clock=pl.col("start_kind") == CLOCK,
        has_date=has_dates | (pl.col("start_ms") >= SINCE_EPOCH_MS).fill_null(False),
        file=pl.lit(rows.source),
    ).with_columns(track=real_track(pl.col("track")), is_of_export=True)


def _optional(rows: Rows, column: str) -> pl.Expr:
    """pandas writes all whole numbers of a column like `2.0`, once one of its cells is empty."""
    text = rows.optional_name(column)
    are_whole = text.str.contains(r"^\d+\.0$").all()
    return pl.when(are_whole).then(text.str.strip_suffix(".0")).otherwise(text)


def _yes_or_no(rows: Rows, column: str) -> pl.Expr:
    word = rows.optional_name(column).str.to_lowercase()
    if column in rows.cells:
        rows.forbid(~word.is_in([*_YES, *_NO]), column, "neither true nor false; write one")
    return word.is_in(_YES)


def _zone_of_offsets(text: pl.Series) -> str | None:
    """Times that all end in `+01:00` are shown so, and a closure's clock times are meant so."""
    if text.dtype != pl.String:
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


def _warn_of_stray_calls(rows: pl.DataFrame, source: str, remarks: Remarks) -> None:
    """A slip in a train's name takes that call away from it, and makes a train of its own."""
    letters = pl.col("train").str.normalize("NFKC").str.to_lowercase().str.replace_all(r"\W", "")
    has_namesake = (pl.col("len").max().over(letters) > 1) & (letters != "")
    strays = rows.group_by("train").len().filter(pl.col("len") == 1, has_namesake)["train"].sort()
    if len(strays):
        remarks.warn(
            "doubtful_cells",
            f"{source}: the train {first_few(map(repr, strays))} has only one call, and nearly the "
            "name of another. If they are one train, spell it alike.",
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
