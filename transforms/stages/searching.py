"""Searched candidates: runs that wait, as one more chunk of allocations."""

from collections.abc import Sequence, Sized
from functools import partial

import polars as pl
from railcliques.transforms.candidates.given import beside_offers
from railcliques.transforms.candidates.paths.steps import Steps
from railcliques.transforms.candidates.plan import nearest_to_plan, priced_shifts
from railcliques.transforms.candidates.timing import timed
from railcliques.transforms.cliques.capacity import with_room_for
from railcliques.transforms.cliques.merge import merged_by
from railcliques.transforms.core import schemas
from railcliques.transforms.core.batch import Batch
from railcliques.transforms.core.errors import InputError, counted
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.links.stands import as_one_stay
from railcliques.transforms.stages.chunks import Allocated, Chunk, read_side_table, store_batches
from railcliques.transforms.stages.closures import closures_of
from railcliques.transforms.stages.holds import Holds
from railcliques.transforms.stages.job import Job
from railcliques.transforms.stages.offers import Offers

_AFTER_ALL_EXPORTS = 99_999
_NO_STEPS = (
    "--waits needs to know each train's stops or sections, and no input has them: an allocation "
    "table says only what is held when. Offer other times with --shifts, or read the timetable "
    "export itself."
)
_NO_PLACES = (
    "--disruptions names places and trains, so every input must be a timetable with calls. For "
    "other inputs, close resources with --closures."
)
_SEVERAL_RAILWAYS = (
    "--disruptions is about one railway, and these exports share no station. Run the disrupted "
    "one by itself, or pass --shared-resources if they share track."
)
_NO_PERIOD = (
    "The search of --waits does not go round a period. Leave out --period, or offer --shifts."
)


def refuse_disrupted_apart(job: Job, export_count: int, railways: Sequence[Sized]) -> None:
    """Only the trains of one railway's timetables know of its disruptions."""
    if job.settings.disruptions is not None and [*map(len, railways)] != [export_count]:
        raise InputError(_SEVERAL_RAILWAYS if len(railways) > 1 else _NO_PLACES, ["disruptions"])


def has_search(job: Job, chunks: Sequence[Chunk]) -> bool:
    has_steps = any("steps" in chunk.side_tables for chunk in chunks)
    if job.settings.waits is not None:
        if not has_steps and any(chunk.row_count for chunk in chunks):
            raise InputError(_NO_STEPS, settings=["waits", "shifts"])
        if job.settings.period:
            raise InputError(_NO_PERIOD, settings=["waits", "period", "shifts"])
    return has_steps


def search_runs(job: Job, chunks: Sequence[Chunk]) -> Allocated:
    # Imported here, since most runs do without all that these would compile.
    from railcliques.transforms.candidates.paths import runs
    from railcliques.transforms.candidates.paths.network import Situation
    from railcliques.transforms.candidates.paths.search import search

    settings, offers = job.settings, Offers(job, chunks, Remarks())
    all_offers = pl.concat((given for given, _ in offers), how="diagonal")
    plans = all_offers.filter("is_planned")
    read = partial(read_side_table, job, chunks)
    plans = plans.with_columns(is_pinned=pl.col("train").is_in(offers.pins))
    prefix = "" if settings.disruptions is None else "disrupted_"
    steps = Steps.of(lambda name: read(prefix + name))
    has_plan = pl.col("train").is_in(steps.steps.drop_nulls("planned_entry_ms")["train"].implode())
    steps = steps.of_trains(plans.filter(has_plan | ~pl.col("is_pinned"))["train"])
    if "weight" in plans:
        steps = steps.weighted(plans)
    shift_ms = pl.when("is_pinned").then(0).otherwise(nearest_to_plan(settings.shifts_ms))
    rigid = plans.join(steps.steps, on="train", how="anti").select(
        "base_id", "train", assignment=None, shift_ms=shift_ms.cast(pl.Int64)
    )
    offered = Holds(job, chunks, plans["train"])
    held = timed(
        offered.as_read(rigid, pl.lit(True)).cast({"resource": pl.String}), rigid, "base_id"
    )
    excuses = offered.excuses(offered.coded(plans).with_columns(assignment_id="base_id"))
    limits = with_room_for(excuses.overloads, offered.capacities, job.touching, None)
    capacities, fillers = (rows.cast({"resource": pl.String}) for rows in limits)
    closures = closures_of(job, chunks, offers.clock, Remarks())
    closures = closures.join(capacities, "resource", "left")
    all_room = pl.col("capacity").fill_null(1)
    closures = closures.select(pl.exclude("capacity").repeat_by(all_room).explode())
    pairs = read("hold_pairs")
    situation = Situation(
        steps,
        job.touching,
        pl.concat([merged_by(held, "resource", "train"), closures, fillers], how="diagonal"),
        read("links"),
        pairs,
        plans.filter("is_pinned")["train"].to_list(),
        priced_shifts(settings),
        excuses.allowances.cast(schemas.EXCUSED),
        capacities,
        as_one_stay(pairs),
        settings.trust_plan,
    )
    found = search(situation, settings.effort)
    pool, start = beside_offers(*runs.pool_of(steps, found), all_offers, read("calls"))

    holds, is_linked = runs.holds_of(steps, pool), pl.col("hold").is_not_null()
    side_tables = runs.side_tables_of(steps, pool)
    side_tables["call_times"] = runs.call_times(read("calls"), side_tables)
    if len(now := read("disruptions").filter(kind="now")):
        side_tables["waits"] = runs.waits_from(now["start_ms"][0], side_tables)
    start = pl.concat([start, rigid.select(start.columns)])
    start = start.join(plans["train", "base_name"], on="train")
    searched = (
        pool.join(steps.steps["train", "step", "slowed_ms"], ["train", "step"])
        .group_by(runs.RUN)
        .agg(pl.col("shift_ms", "cost").first(), pl.col("slowed_ms").sum())
    )
    side_tables |= {
        "linked_holds": holds.filter(is_linked),
        "costs": searched,
        "searched": searched,
        "start": start.select("train", pl.coalesce("assignment", "base_name"), "shift_ms"),
    }
    moved = start.filter(pl.col("assignment").is_not_null() | (pl.col("shift_ms") != 0))
    remarks = Remarks()
    remarks.notes.append(
        f"The search added {counted(len(searched), 'candidate')}. Its best plan, the table "
        f"`start`, moves {counted(len(moved), 'train')}."
    )
    remarks.leave_out(len(rigid), "trains without steps, which the search leaves as planned")
    if not settings.caution:  # or else they take room at their place
        trackless = read("calls").filter(pl.col("track").is_null())
        unchecked = side_tables["waits"].join(trackless, on=["train", "sequence"], how="semi")
        remarks.leave_out(len(unchecked), "searched waits at calls without a known track")
    batch = Batch.of("the search", holds.filter(~is_linked), offers.clock, side_tables, remarks)
    return store_batches(job, _AFTER_ALL_EXPORTS, [batch])
