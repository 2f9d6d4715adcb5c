"""The records of a CIF file, each with the schedule that it belongs to, and their fields.

Positions count from 1, as in the specification.
"""

from collections.abc import Iterator
from datetime import date
from functools import cache

import polars as pl
from railcliques.transforms.core.bad_rows import Rule
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.readers.archives import Member
from railcliques.transforms.readers.text import TextFile, garbled
from railcliques.transforms.readers.times import backward_times, past_midnight
from railcliques.transforms.timetable import batching
from railcliques.transforms.timetable.batching import begins
from railcliques.transforms.timetable.faults import find_faults
from railcliques.transforms.timetable.schedule import real_track

_TEXT, _KIND = pl.col("text"), pl.col("kind")
_Checked = tuple[pl.DataFrame, list[pl.DataFrame]]
"""Rows, and the faults that each check found."""
_IN_ORDER = "a schedule runs BS, LO, LI ..., LT; restore its records"
_CALENDAR = ("transaction", "first_day", "last_day", "weekdays", "stp")
_ROAD_OR_SEA_STATUS = ["B", "5", "S", "4"]
_ROAD_OR_SEA_CATEGORY = ["BR", "BS", "SS"]
_METRO = "OL"
_LOCATIONS = ["LO", "LI", "LT"]
_KINDS = ["HD", "TI", "TA", "TD", "AA", "BS", "BX", "TN", *_LOCATIONS, "CR", "LN", "ZZ"]


def read_blocks(member: Member, settings: Settings, remarks: Remarks) -> Iterator[pl.DataFrame]:
    """The `row`, `text` and `kind` of each line, in blocks that can be read without each other."""
    held: list[pl.DataFrame] = []
    headers = []
    for lines in TextFile(member, settings, remarks).lines(batching.BATCH_ROWS):
        records = lines.filter(~_TEXT.str.starts_with("/")).with_columns(kind=_TEXT.str.head(2))
        headers += records.filter(kind="HD").unique("text", maintain_order=True)[:2].to_dicts()
        if held and (cut := _first_cut(records)):
            yield pl.concat([*held, records[:cut]], rechunk=True)
            held, records = [], records[cut:]
        held.append(records)
    last = pl.concat(held, rechunk=True)
    if last["kind"][-1] != "ZZ":
        raise InputError(
            f"{member}, row {last['row'][-1]}: it does not end with ZZ, so it is truncated. "
            "Copy it again."
        )
    if others := [header["row"] for header in headers if header["text"] != headers[0]["text"]]:
        remarks.warn(
            "doubtful_days",
            f"{member}, row {others[0]}: another extract begins here. It was read as a later part "
            "of the first, whatever its date. Split the file.",
        )
    yield last


def _first_cut(records: pl.DataFrame) -> int | None:
    """Where a schedule begins as it should, so that nothing before it bears on what follows."""
    is_sound_start = (_KIND == "BS") & (_TEXT.shift() != _TEXT)
    next_location = pl.when(_KIND.is_in(_LOCATIONS)).then(_KIND).backward_fill()
    cuts = records.select((is_sound_start & (next_location == "LO")).arg_true()).to_series()
    return cuts[0] if len(cuts) else None


def as_records(records: pl.DataFrame, source: str, number: int) -> _Checked:
    """A block's records, and the faults of their order. `number` tells this file from others.

    A record gains its `trip` if it is part of a schedule. The first of a trip `is_head`, even if
    it is no BS record because that was lost.
    """
    # Two schedules may well read alike, but not two records in a row.
    is_repeat = _KIND.is_in(["BS", *_LOCATIONS]) & (_TEXT.shift() == _TEXT).fill_null(False)
    twice = Rule(is_repeat, None, _TEXT, "this record stands twice; remove one")
    repeats = find_faults(records, [twice], source, _TEXT, None)
    records = _in_schedules(records.filter(~is_repeat) if len(repeats) else records, number)

    is_joined = _TEXT.str.len_bytes() > 81
    if records.select(is_joined.any()).item():
        is_joined = _TEXT.str.contains(f"^.{{80}}.?(?:{'|'.join(_KINDS)})")
    rules = [
        Rule(garbled("text").is_not_null(), None, _TEXT, garbled("text")),
        Rule(~_KIND.is_in(_KINDS), None, _TEXT, "not a CIF record; correct or remove it"),
        Rule(is_joined, None, _TEXT.str.slice(80), "two records share this line; part them"),
    ]
    return records, [repeats, find_faults(records, rules, source, _TEXT)]


def _in_schedules(records: pl.DataFrame, number: int) -> pl.DataFrame:
    is_step = _KIND.is_in(["BS", *_LOCATIONS])
    # A cancellation or deletion has no locations, so it ends where it begins.
    is_closed = (_KIND == "BS") & (_TEXT.str.starts_with("BSD") | (_TEXT.str.slice(79, 1) == "C"))
    step = pl.when(is_closed).then(pl.lit("LT")).when(is_step).then(_KIND)
    previous = pl.col("previous")
    is_second_origin = (_KIND == "LO") & (previous != "BS")
    is_headless = (_KIND.is_in(_LOCATIONS) & (previous == "LT")) | is_second_origin
    records = records.with_columns(previous=step.forward_fill().shift().fill_null("LT"))
    records = records.with_columns(is_head=(_KIND == "BS") | is_headless)
    uid = pl.when(_KIND == "BS").then(_TEXT.str.slice(3, 6).str.strip_chars()).fill_null("?")
    name = pl.format("{} (file {}, row {})", uid, pl.lit(number + 1), "row")
    names = records.filter("is_head").select(name).to_series()
    position = pl.col("is_head").cum_sum().cast(pl.Int64) - 1
    is_inside = is_step | (previous != "LT")
    return records.with_columns(trip=pl.lit(names).gather(pl.when(is_inside).then(position)))


def place_names(records: pl.DataFrame) -> pl.DataFrame:
    named = records.filter(_KIND.is_in(["TI", "TA"]))
    return named.select(place=pl.coalesce(_field(73, 7), _field(3, 7)), place_name=_field(19, 26))


def schedules(records: pl.DataFrame, source: str, number: int) -> _Checked:
    """One whose BS record was lost may be any train on any day."""
    status, category = _field(30, 1).fill_null(""), _field(31, 2).fill_null("")
    heads, text = records.filter("is_head"), pl.when(_KIND == "BS").then(_TEXT)
    dated, faults = _with_calendar(heads.with_columns(text=text.fill_null("BS")), 10, source)
    with_calls = records["trip"].filter(records["kind"].is_in(_LOCATIONS)).rle().struct["value"]
    needs_calls = pl.col("stp").is_in(list("NOP")) & (pl.col("transaction") != "D")
    is_empty = needs_calls & ~pl.col("trip").is_in(with_calls.implode())
    empty = find_faults(dated, [Rule(is_empty, None, _TEXT, _IN_ORDER)], source, _TEXT)
    operators = records.filter(kind="BX").select("trip", operator=_field(12, 2)).unique("trip")
    found = dated.join(operators, on="trip", how="left", maintain_order="left").select(
        "trip",
        *_CALENDAR,
        "operator",
        mode=pl.when(category == _METRO).then(pl.lit("metro")).otherwise(pl.lit("rail")),
        uid=pl.coalesce(_field(4, 6), pl.format("row {}", "row")),
        number=_field(33, 4),
        is_train=~status.is_in(_ROAD_OR_SEA_STATUS) & ~category.is_in(_ROAD_OR_SEA_CATEGORY),
        extract=number,
    )
    stated = faults.join(heads.filter(kind="BS"), on="row", how="semi")
    return found, [stated, empty]


def associations(
    records: pl.DataFrame, source: str, number: int
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Each has a name of its own for its `trip`, by which its faults go."""
    days_later = _field(37, 1).replace_strict({"N": 1, "P": -1}, default=0, return_dtype=pl.Int64)
    named = records.filter(kind="AA").with_columns(trip=pl.format(f"{number}, {{}}", "row"))
    dated, faults = _with_calendar(named, 16, source)
    found = dated.select(
        "trip",
        *_CALENDAR,
        uid=_field(4, 6),
        other_uid=_field(10, 6),
        days_later=days_later,
        is_join=_field(35, 2).eq_missing("JJ"),
        place=_field(38, 7),
        visit=_field(45, 1).fill_null("1"),
        other_visit=_field(46, 1).fill_null("1"),
        extract=number,
    )
    return found, faults


def locations(records: pl.DataFrame, source: str) -> _Checked:
    """The calls, with their times past midnight."""
    is_origin, is_terminus = pl.col("is_origin"), pl.col("is_terminus")

    def by_kind(origin: int | None, between: int, terminus: int | None) -> pl.Expr:
        """A field's position, which is null in a kind of record that lacks it."""
        return pl.when(is_origin).then(origin).when(is_terminus).then(terminus).otherwise(between)

    calls = (
        records.filter(_KIND.is_in(_LOCATIONS))
        .with_columns(is_origin=_KIND == "LO", is_terminus=_KIND == "LT")
        .with_columns(
            place=_field(3, 7),
            visit=_field(10, 1).fill_null("1"),
            arrival=_field(by_kind(None, 11, 11), 5),
            departure=_field(by_kind(11, 16, None), 5),
            passing=_field(by_kind(None, 21, None), 5),
            track=real_track(_field(by_kind(20, 34, 20), 3)),
            line=_field(by_kind(23, 37, None), 3),
            path=_field(by_kind(None, 40, 23), 3),
        )
        .with_columns(pl.coalesce("departure", "passing"), is_stop=pl.col("passing").is_null())
        .with_columns(arrival_ms=_time_ms("arrival"), departure_ms=_time_ms("departure"))
    )
    is_astray = (is_origin != (pl.col("previous") == "BS")) | pl.col("is_head")
    is_cut = ~is_terminus & pl.col("trip").ne_missing(pl.col("trip").shift(-1))
    rules = [
        Rule(is_astray | is_cut, None, _TEXT, _IN_ORDER),
        Rule(pl.col("place").is_null(), "location", _TEXT, "it is empty; fill it in"),
    ]
    for time in ("arrival", "departure"):
        is_unread = pl.col(time).is_not_null() & pl.col(f"{time}_ms").is_null()
        rules.append(Rule(is_unread, time, pl.col(time), "write it like 0805 or 0805H"))
    calls = past_midnight(calls)
    faults = [find_faults(calls, rules, source, _TEXT), backward_times(calls, source, _TEXT)]
    # The line out of one place is the path into the next; planners fill in either.
    line = pl.coalesce("line", pl.col("path").shift(-1))
    kept = ("trip", "place", "visit", "track", "arrival_ms", "departure_ms", "is_stop")
    at = pl.int_range(pl.len())
    sequence = at - pl.when(begins("trip")).then(at).forward_fill() + 1
    return calls.select(*kept, line=line, sequence=sequence), faults


def _with_calendar(
    records: pl.DataFrame, at: int, source: str
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """A record with a fault holds on every day on which it may, and over all others."""
    dated = records.with_columns(
        transaction=_field(3, 1).fill_null(""),
        first_day=_date(at),
        last_day=_date(at + 6),
        weekdays=_field(at + 12, 7).fill_null(""),
        stp=_field(80, 1).fill_null(""),
    )
    transaction, first_day, last_day, weekdays, stp = map(pl.col, _CALENDAR)
    is_kept, is_week = transaction != "D", weekdays.str.contains("^[01]{7}$")
    no_date = "not a date; write it like 260105"
    rules = [
        Rule(~transaction.is_in(list("NRD")), "transaction type", _field(3, 1), "write N, R or D"),
        Rule(first_day.is_null(), "start date", _field(at, 6), no_date),
        Rule(is_kept & last_day.is_null(), "end date", _field(at + 6, 6), no_date),
        Rule(last_day < first_day, "end date", _field(at + 6, 6), "before the start; correct it"),
        Rule(is_kept & ~is_week, "days run", weekdays, "write seven times 0 or 1"),
        Rule(~stp.is_in(list("CNOP")), "STP indicator", stp, "write C, N, O or P at position 80"),
        Rule(_field(4, 6).is_null(), "train UID", _TEXT, "it is empty; fill it in"),
    ]
    faults = find_faults(dated, rules, source, _TEXT)
    is_bad = pl.col("row").is_in(faults["row"].implode())
    widened = dated.with_columns(
        transaction=pl.when(is_bad).then(pl.lit("N")).otherwise(transaction),
        first_day=first_day.fill_null(date.min),
        last_day=last_day.fill_null(date.max),
        weekdays=pl.when(is_week).then(weekdays).otherwise(pl.lit("1" * 7)),
        stp=pl.when(is_bad).then(pl.lit("?")).otherwise(stp),  # sorts before the letters
    )
    return widened, faults


def _field(position: int | pl.Expr, width: int) -> pl.Expr:
    return _TEXT.str.slice(position - 1, width).str.strip_chars().replace("", None)


def _date(position: int) -> pl.Expr:
    """Years from 60 lie in the 1900s; 999999 means no end."""
    digits = _field(position, 6).replace("999999", "591231")
    century = pl.when(digits >= "60").then(pl.lit("19")).otherwise(pl.lit("20"))
    return (century + digits).str.to_date("%Y%m%d", strict=False)


def _time_ms(name: str) -> pl.Expr:
    return pl.col(name).replace_strict(*_all_times(), default=None)


@cache
def _all_times() -> tuple[pl.Series, pl.Series]:
    """As text and in milliseconds. CIF writes no colons, and H for half a minute."""
    times = {
        f"{hour:02}{minute:02}{half}": 1000 * (3600 * hour + 60 * minute + second)
        for hour in range(24)
        for minute in range(60)
        for half, second in (("", 0), ("H", 30))
    }
    return pl.Series(list(times)), pl.Series(list(times.values()))
