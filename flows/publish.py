"""One run from end to end: exports → tables → checks → a published run."""

import logging
import shlex
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import UTC, date, datetime
from functools import partial
from pathlib import Path

import polars as pl
from railcliques.flows.api.cliques import conflict_cliques
from railcliques.flows.api.given import refuse_overwriting
from railcliques.flows.inputs.downloads import download_all
from railcliques.flows.inputs.listing import (
    Listing,
    list_inputs,
    refuse_unfinished,
    settled_listing,
)
from railcliques.flows.inputs.stock import Delivery, Stock, ingest, product_version, take_stock
from railcliques.flows.orchestration import steps
from railcliques.flows.orchestration.outcome import (
    Outcome,
    advice_on_conflicts,
    ending_calendars,
    stale_feeds,
    unfit_survey,
)
from railcliques.flows.orchestration.steps import Executor, StepRunner, retrying
from railcliques.flows.settings import RunSettings
from railcliques.flows.store.locations import absolute, files_under, remove_tree, write_whole
from railcliques.flows.store.manifest import MANIFEST, FeedOrigin, Manifest, NewerFormatError
from railcliques.flows.store.output import Output, objections_to
from railcliques.flows.store.published import POINTER, Run, open_run, scan_tables
from railcliques.flows.store.workspace import FolderWorkspace
from railcliques.transforms.cliques.kernels import compile_from_now
from railcliques.transforms.core import schemas
from railcliques.transforms.core.errors import InputError, require
from railcliques.transforms.core.remarks import Remarks, RunWarning
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.pipeline import build_tables
from railcliques.transforms.results.diff import change_lines, changes
from railcliques.transforms.results.occupancy import occupancy
from railcliques.transforms.results.summary import lacks_tracks, summarise, warn_of_tables
from railcliques.transforms.stages.job import Budget, Job
from railcliques.transforms.stages.tally import Tally
from railcliques.transforms.timetable.infrastructure import Tracks, load_infrastructure

log = logging.getLogger("railcliques")

REPORT = "report.html"
_LARGE_BYTES = 100_000
"""Smaller inputs may get by with uncompiled kernels."""


def publish(
    inputs: Sequence[str],
    out: str,
    settings: RunSettings,
    day: date | None = None,
    execute: Executor = steps.execute_here,
    on_stock: Callable[[Stock], None] = lambda stock: None,
) -> Outcome:
    """With a `day`, the run goes to that day's own folder, and `latest` stays where it is."""
    whole = output = Output(out)
    if day:
        output = whole.day(day)
        # Past deliveries are meant to be old.
        unguarded = {"stale_after": None, "calendar_margin": None}
        settings = settings.model_copy(update={"date": day} | unguarded)
    refuse_overwriting(output.root / POINTER, {"an input": [*inputs, *settings.files().values()]})
    with output.locked():
        last = retrying(partial(_last_run, output), "opening the output")
        listing = _ready_inputs(inputs, whole, settings)
        stock = retrying(partial(take_stock, listing, settings), "reading the inputs")
        if day and not stock.has_calendar:
            raise InputError("No input has a calendar, so it has no days to fill. Use `run`.")
        on_stock(stock)
        stale = retrying(partial(stale_feeds, stock, listing), "reading the inputs")

        if last and last.manifest.fingerprint == stock.fingerprint and not settings.force:
            outcome = Outcome("unchanged", str(last.folder), last.manifest, [])
        else:
            outcome = _build_and_shelve(stock, output, last, execute)
        kept = retrying(partial(_tidy, output, settings.keep), "tidying the output")

    ending = ending_calendars(stock, outcome.manifest)
    tonight = [RunWarning("stale_input", message) for message in stale]
    tonight += [RunWarning("calendar_ends", message) for message in ending]
    messages = [*outcome.messages, *kept, *(f"WARNING: {warning.message}" for warning in tonight)]
    return replace(outcome, messages=messages, tonight=tonight)


def _ready_inputs(inputs: Sequence[str], output: Output, settings: RunSettings) -> Listing:
    downloads = download_all(inputs, output.root, settings)

    def list_now() -> Listing:
        ignored = [absolute(output.root), *map(absolute, settings.files().values())]
        if any(output.is_at(place) for place in inputs if place not in downloads):
            ignored += output.own_places()
        return list_inputs(inputs, ignored, downloads)

    listing = settled_listing(list_now, settings.settle)
    refuse_unfinished(listing)
    return listing


def _tidy(output: Output, keep: int | None) -> list[str]:
    kept = output.prune(keep) if keep else []
    output.clear_leftovers()
    return kept


def _last_run(output: Output) -> Run | None:
    output.point_at_newest()
    if not output.runs():
        return None
    try:
        return open_run(output.root)
    except NewerFormatError:
        raise
    except InputError as error:
        log.warning("%s This run cannot be compared with it.", error)
        return None


def _build_and_shelve(stock: Stock, output: Output, last: Run | None, execute: Executor) -> Outcome:
    settings, work = stock.settings, output.work_folder(stock.work_key)
    output.clear_leftovers(keeping=work)
    # The checkpoints vouch for the tables, so they count only while those are still here.
    if (work / "shelving").exists():
        remove_tree(work)
    runner = StepRunner(execute, absolute(work / "done"))
    try:
        manifest = _build(stock, output, work, runner, last)
    except (InputError, OSError) as error:
        # Bad input leaves nothing to resume, and a full disk needs its room back.
        if isinstance(error, InputError) or error.errno in steps.DISK_FULL:
            remove_tree(work)
        about_repeats = [m for _, m in stock.repeats.remarks.warnings] + stock.repeats.remarks.notes
        if isinstance(error, InputError) and about_repeats:  # another delivery may be the cause
            raise InputError("\n".join([str(error), *about_repeats]), error.settings) from None
        raise

    done = "1 step was" if runner.resumed == 1 else f"{runner.resumed} steps were"
    messages = [f"Resumed: {done} done already."] if runner.resumed else []
    objections = objections_to(manifest, last.manifest, settings.max_drop) if last else []
    write_whole(work / "shelving", b"", is_durable=False)
    write_whole(work / "tables" / MANIFEST, f"{manifest.model_dump_json(indent=2)}\n".encode())
    twins = output.held_with(manifest.fingerprint)
    shelf = "held" if objections else "runs"
    folder = retrying(partial(output.shelve, work / "tables", manifest.run_id, shelf), "publishing")
    retrying(output.point_at_newest, "moving the pointer")
    for twin in twins:
        output.discard(twin)
    remove_tree(work)
    if objections:
        release = shlex.join(["railcliques", "release", str(output.root), manifest.run_id])
        messages += [*objections, f"If that is right, publish it with: {release}"]
    return Outcome("held" if objections else "published", str(folder), manifest, messages)


def _build(
    stock: Stock, output: Output, work: Path, runner: StepRunner, last: Run | None
) -> Manifest:
    """Fill `work/tables` with everything but the manifest."""
    began, settings, staged = time.monotonic(), stock.settings, work / "tables"
    budget = Budget(settings.memory, settings.partitions, is_one_process=not settings.dask)
    job = Job(FolderWorkspace(absolute(work)), settings.for_tables(), stock.touching, budget)
    tally = Tally(job, runner)
    # Compiling or loading the kernels beside the reading saves a tenth on a GTFS feed such as
    # Hyderabad's, and on Britain's first run. Dask's workers have kernels of their own.
    with ThreadPoolExecutor(1) as beside:
        if sum(file.bytes for file in stock.files) >= _LARGE_BYTES and not settings.dask:
            beside.submit(warm_up, settings)  # any fault of it recurs in the run itself
        clock = build_tables(tally, ingest, stock.deliveries)
    stock.refuse_changed_settings()
    scans = scan_tables(staged, list(files_under(staged)))
    tables = Tables(scans, stock.touching, settings.period_ms, clock)
    _check_stored(tables, tally.row_counts)

    remarks = Remarks(list(stock.remarks.notes))
    remarks.add(tally.remarks)
    with ThreadPoolExecutor(1) as beside:  # the summary leaves a core idle
        sections = beside.submit(_publish_occupancy, job, tables)
        warn_of_tables(tables, tally.figures, remarks)
        remarks.add(stock.remarks)
        tables.warnings.extend(RunWarning(*warning) for warning in remarks.warnings)
        summary, run_id = summarise(tables, tally.figures, remarks), output.new_run_id()
    tally.row_counts.update(sections.result())
    scans.update(scan_tables(staged, list(files_under(staged))))
    if "calls" in tables and lacks_tracks(summary):
        summary.notes.insert(0, advice_on_conflicts(stock, summary, tables.warnings))
    for warning in unfit_survey(stock, tables, summary):
        tables.warnings.append(warning)
        summary.warnings.append(warning.message)
    if settings.report:
        from railcliques.transforms.results.pictures.report import render_report  # slow

        log.info("Writing the report.")
        summary.changes = change_lines(changes(last, tables)) if last else None
        page = render_report(tables, run_id, summary, [file.path for file in stock.files])
        write_whole(staged / REPORT, page.encode())
    tracks = load_infrastructure(settings).tracks if "calls" in tables else Tracks()
    return Manifest(
        run_id=run_id,
        created_at=datetime.now(UTC),
        product_version=product_version(),
        fingerprint=stock.fingerprint,
        time_origin=clock.origin,
        time_zone=clock.time_zone,
        first_date=clock.first_date,
        last_date=clock.last_date,
        touching=stock.touching,
        period_ms=settings.period_ms,
        is_partial="rejected" in tables,
        settings=job.settings.model_dump(mode="json") | {"touching": stock.touching},
        inputs=stock.files,
        row_counts={t: tally.row_counts[t] for t in schemas.PUBLISHED if t in tally.row_counts},
        files=files_under(staged),
        partitions=tally.figures["partitions"],
        timings_s=runner.timings_s | {"total": round(time.monotonic() - began, 3)},
        summary=summary,
        warnings=tables.warnings,
        track_column=tracks.column,
        track_pattern=tracks.pattern,
        feeds=[_origin(each) for each in stock.deliveries if each.source.format == "gtfs"],
    )


def _publish_occupancy(job: Job, tables: Tables) -> dict[str, int]:
    """Only a timetable has sections."""
    if "calls" not in tables:
        return {}
    return job.publish("occupancy", 0, occupancy(tables.without_auxiliaries()))


def _origin(feed: Delivery) -> FeedOrigin:
    files, prefix = [file.path for file in feed.files], feed.source.prefixes.train
    return FeedOrigin(place=feed.places[0], files=files, part=feed.source.part, train_prefix=prefix)


def _check_stored(tables: Tables, row_counts: dict[str, int]) -> None:
    """From the footers alone: the files hold what the stages say they wrote."""
    stored = {table: scan.select(pl.len()).collect().item() for table, scan in tables.scans.items()}
    require(stored == row_counts, f"the stored rows {stored} are {row_counts}")
    for table, scan in tables.scans.items():
        require(scan.collect_schema() == schemas.PUBLISHED[table], f"{table} has its schema")


def warm_up(settings: RunSettings) -> None:
    compile_from_now()
    # Three trains that meet in pairs, so that there is something to reduce and to lift.
    holds = pl.DataFrame({"resource": [*"aabbccdd"], "train": [*"xyyzxzxy"]})
    conflict_cliques(
        holds.with_columns(start=0, end=10),
        period="1m" if settings.period else None,
        linear_only=settings.linear_only,
        lift=settings.lift,
    )
