"""The lines of a CIF file as records, each with the schedule that it belongs to."""

from collections.abc import Iterator

import polars as pl
from railcliques.transforms.core.bad_rows import Rule
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.readers.archives import Member
from railcliques.transforms.readers.text import BAD_BYTE, GARBLED, TextFile
from railcliques.transforms.timetable import batching
from railcliques.transforms.timetable.faults import find_faults

LOCATIONS = ["LO", "LI", "LT"]
_KINDS = ["HD", "TI", "TA", "TD", "AA", "BS", "BX", "TN", *LOCATIONS, "CR", "LN", "ZZ"]
_TEXT, _KIND = pl.col("text"), pl.col("kind")


def read_blocks(member: Member, settings: Settings, remarks: Remarks) -> Iterator[pl.DataFrame]:
    """The `row`, `text` and `kind` of each line, in blocks that can be read without each other."""
    held: list[pl.DataFrame] = []
    headers = []
    for lines in TextFile(member, settings, marks_bad_bytes=True).lines(batching.BATCH_ROWS):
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
    next_location = pl.when(_KIND.is_in(LOCATIONS)).then(_KIND).backward_fill()
    cuts = records.select((is_sound_start & (next_location == "LO")).arg_true()).to_series()
    return cuts[0] if len(cuts) else None


def as_records(
    records: pl.DataFrame, source: str, number: int
) -> tuple[pl.DataFrame, list[pl.DataFrame]]:
    """A block's records, and the faults of their order. `number` tells this file from others.

    A record gains its `trip` if it is part of a schedule. The first of a trip `is_head`, even if
    it is no BS record because that was lost.
    """
    # Two schedules may well read alike, but not two records in a row.
    is_repeat = _KIND.is_in(["BS", *LOCATIONS]) & (_TEXT.shift() == _TEXT).fill_null(False)
    twice = Rule(is_repeat, None, _TEXT, "this record stands twice; remove one")
    repeats = find_faults(records, [twice], source, _TEXT, None)
    records = _in_schedules(records.filter(~is_repeat) if len(repeats) else records, number)

    is_joined = _TEXT.str.len_bytes() > 81
    if records.select(is_joined.any()).item():
        is_joined = _TEXT.str.contains(f"^.{{80}}.?(?:{'|'.join(_KINDS)})")
    is_garbled = _TEXT.str.contains(BAD_BYTE, literal=True)
    rules = [
        Rule(is_garbled, None, _TEXT, GARBLED),
        Rule(~_KIND.is_in(_KINDS), None, _TEXT, "not a CIF record; correct or remove it"),
        Rule(is_joined, None, _TEXT.str.slice(80), "two records share this line; part them"),
    ]
    return records, [repeats, find_faults(records, rules, source, _TEXT)]


def _in_schedules(records: pl.DataFrame, number: int) -> pl.DataFrame:
    is_step = _KIND.is_in(["BS", *LOCATIONS])
    # A cancellation or deletion has no locations, so it ends where it begins.
    is_closed = (_KIND == "BS") & (_TEXT.str.starts_with("BSD") | (_TEXT.str.slice(79, 1) == "C"))
    step = pl.when(is_closed).then(pl.lit("LT")).when(is_step).then(_KIND)
    previous = pl.col("previous")
    is_second_origin = (_KIND == "LO") & (previous != "BS")
    is_headless = (_KIND.is_in(LOCATIONS) & (previous == "LT")) | is_second_origin
    records = records.with_columns(previous=step.forward_fill().shift().fill_null("LT"))
    records = records.with_columns(is_head=(_KIND == "BS") | is_headless)
    uid = pl.when(_KIND == "BS").then(_TEXT.str.slice(3, 6).str.strip_chars()).fill_null("?")
    name = pl.format("{} (file {}, row {})", uid, pl.lit(number + 1), "row")
    names = records.filter("is_head").select(name).to_series()
    position = pl.col("is_head").cum_sum().cast(pl.Int64) - 1
    is_inside = is_step | (previous != "LT")
    return records.with_columns(trip=pl.lit(names).gather(pl.when(is_inside).then(position)))
