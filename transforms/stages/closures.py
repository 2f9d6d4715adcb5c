"""Closures, on the run's clock."""

import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import polars as pl
from railcliques.transforms.blocking.disruptions.stated import disrupted_spans
from railcliques.transforms.blocking.names import PlaceNames, find_resources
from railcliques.transforms.core import schemas
from railcliques.transforms.core.clock import Clock
from railcliques.transforms.core.durations import DAY_MS
from railcliques.transforms.core.errors import InputError, counted, first_few, suggest
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.readers.table.reader import read_closures
from railcliques.transforms.stages.catalogue import gather_resources
from railcliques.transforms.stages.chunks import Chunk, read_side_table
from railcliques.transforms.stages.job import Job, Scratch
from railcliques.transforms.stages.tally import Done

CLOSURES = Scratch("closures", schemas.CLOSURES)
"""Written only in a run that `has_closures`."""
_TIMES, _DAYS_AROUND = pl.col("start_ms", "end_ms"), 400


def has_closures(job: Job, chunks: Sequence[Chunk]) -> bool:
    kinds = {"closures", "disruptions"}
    return bool(job.settings.closures) or any(kinds & {*chunk.side_tables} for chunk in chunks)


def publish_closures(job: Job, chunks_and_clock: tuple[list[Chunk], Clock]) -> Done:
    """Those of the exports and of the setting, on resources that some train uses or could use."""
    remarks = Remarks()
    closures = closures_of(job, *chunks_and_clock, remarks)
    CLOSURES.write(job, closures)
    disruptions = read_side_table(job, chunks_and_clock[0], "disruptions")
    remarks.notes += [f"{said}." for said in disruptions["description"]]
    tables = {"closures": closures, "disruptions": disruptions}
    return Done(row_counts=job.publish_if_any(tables), remarks=remarks)


def closures_of(job: Job, chunks: Sequence[Chunk], clock: Clock, remarks: Remarks) -> pl.DataFrame:
    closures = read_side_table(job, chunks, "closures")
    on_steps = read_side_table(job, chunks, "step_holds")["resource"].unique()
    resources = pl.concat([gather_resources(job, chunks)["resource"], on_steps])
    is_used = pl.col("resource").is_in(resources.implode())
    if path := job.settings.closures:
        from_file = _read_file(path, job.settings, clock, remarks)
        if not from_file.select(is_used.all()).item():
            from_file = _by_id(path, from_file, _known_resources(job, chunks, resources))
        if idle := from_file.filter(~is_used)["resource"].unique().sort().to_list():
            remarks.warn(
                "unknown_name",
                f"{path} closes {counted(len(idle), 'resource')} that no train uses in this run: "
                f"{first_few(map(repr, idle))}.",
            )
        closures = pl.concat([closures, from_file.drop("row")])
    return closures.filter(is_used).unique().sort(pl.all())


def _read_file(path: Path, settings: Settings, clock: Clock, remarks: Remarks) -> pl.DataFrame:
    """Closures without dates lie on the run's first day."""
    zoned = settings.model_copy(update={"time_zone": settings.time_zone or clock.time_zone})
    closures, own = read_closures(path, zoned, remarks)
    if closures.is_empty() or own.origin == clock.origin:
        return closures
    if (day := clock.first_date) is None:
        raise InputError(
            f"{path}: the closures have dates, but the timetable has none. "
            "Write them as clock times, such as 8:05."
        )
    times = {*closures["start_ms"], *closures["end_ms"]}
    if max(map(abs, times)) > _DAYS_AROUND * DAY_MS:
        raise InputError(
            f"{path}: closures without dates count from midnight on {day}, and these lie more "
            "than a year from it. Write them as date-times, such as 2026-01-05T08:05."
        )
    instants = {time: clock.instant_ms(day, time) for time in times}
    return closures.with_columns(_TIMES.replace_strict(instants))


def _known_resources(job: Job, chunks: Sequence[Chunk], held: pl.Series) -> pl.DataFrame:
    """The exports' resources of any day, each with its `name` for people."""
    read = partial(read_side_table, job, chunks)
    frames = [read("resources"), read("idle_resources"), held.to_frame()]
    records = pl.concat(frames, how="diagonal").unique("resource", keep="first")
    places = PlaceNames(read("calls"), read("journeys"), read("places"))
    return records.select("resource", places.of_resources(records))


def _by_id(path: Path, closures: pl.DataFrame, known: pl.DataFrame) -> pl.DataFrame:
    # How many points a segment has depends on the day's traffic, so its first stands for the rest.
    as_first = {name: re.sub(r" point \d+", " point 1", name) for name in closures["resource"]}
    try:
        ids = find_resources([*as_first, *as_first.values()], known)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    unknown = [name for name, first in as_first.items() if name not in ids and first not in ids]
    if unknown:
        row = closures.filter(resource=unknown[0])["row"][0]
        hint = suggest(unknown[0], {*known["resource"], *known["name"]})
        more = f" Likewise {first_few(map(repr, unknown[1:]))}." if len(unknown) > 1 else ""
        raise InputError(
            f"{path}, row {row}: this run has no resource {unknown[0]!r}, and it is no track that "
            "only other days use."
            f"{hint or ' A run without closures lists them in its table `resources`.'}{more}"
        )
    return closures.with_columns(pl.col("resource").replace(ids))


def closed_spans(settings: Settings, clock: Clock) -> pl.DataFrame:
    """Those of the settings, on whatever resource."""
    spans = disrupted_spans(settings, clock)
    if path := settings.closures:
        return pl.concat([spans, _read_file(path, settings, clock, Remarks())[spans.columns]])
    return spans
