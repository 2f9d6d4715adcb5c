"""Links: their tables, the allocations of linked trains, and the auxiliaries that bind them."""

from collections.abc import Sequence

import polars as pl
from railcliques.transforms.core import schemas
from railcliques.transforms.core.errors import counted
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.schemas import schema_of
from railcliques.transforms.links import auxiliary
from railcliques.transforms.links.claims import claim_waits, guard_rows, make_way, with_shares
from railcliques.transforms.links.cut import CUT_LINKS
from railcliques.transforms.links.handover import take_turns, through_waits
from railcliques.transforms.links.orders import link_ends, order_rows
from railcliques.transforms.links.waits import watch_gaps
from railcliques.transforms.stages.candidates import BASE_IDS, CANDIDATES
from railcliques.transforms.stages.catalogue import gather_resources
from railcliques.transforms.stages.chunks import CHUNK_RESOURCES, CHUNK_ROWS, Chunk, read_side_table
from railcliques.transforms.stages.closures import CLOSURES, has_closures
from railcliques.transforms.stages.job import Job, Scratch
from railcliques.transforms.stages.side_tables import for_each_shift
from railcliques.transforms.stages.tally import Done

# Both are written only where there are links.
LINKED_ROWS = Scratch(
    "linked-rows",
    schema_of(
        schemas.AUXILIARY_ROWS,  # with the candidate's claim, by which it is usable or not
        share_start_ms=pl.Int64,  # its allocation; null if it has none
        share_end_ms=pl.Int64,
        state=pl.String,
        is_auxiliary=pl.Boolean,
    ),
)
AUXILIARY_CANDIDATES = Scratch("auxiliary-candidates", CANDIDATES.schema)

_IS_WITH_ITSELF = pl.col("train") == pl.col("other_train")
_HOLD = ("hold_id", "train_id", "assignment_id", "resource", "start_ms", "end_ms", "state")


def has_links(chunks: Sequence[Chunk]) -> bool:
    return any("links" in chunk.side_tables for chunk in chunks)


def link(job: Job, chunks: Sequence[Chunk]) -> Done:
    touching, period_ms, candidates = job.touching, job.settings.period_ms, CANDIDATES.read(job)
    times = for_each_shift(
        read_side_table(job, chunks, "link_times"), candidates, "arrival_ms", "departure_ms"
    )
    stated = read_side_table(job, chunks, "links")
    links = _numbered_links(stated, times)
    holds, pairs = _numbered_holds(job, chunks, candidates)
    plain = _plain_holds(job, chunks, candidates, holds)

    claims, to_separate = claim_waits(holds, pairs, touching), pairs
    if not job.settings.shifts:  # a stand's times are fixed, so its trains can simply take turns
        in_stands = holds.drop_nulls("stand_id").unique("hold_id")
        shares = take_turns(through_waits(in_stands, pairs), plain, touching, period_ms)
        shares = shares.drop("assignment_id")
        claims = with_shares(
            claims, shares.join(holds.select("hold_id", "assignment_id"), on="hold_id")
        )
        to_separate = pairs.filter(~pl.col("is_in_stand"))
    claims = make_way(claims, to_separate, touching)

    everyone = pl.concat([claims.select(_HOLD), plain])
    with_closures = pl.concat([everyone, _closures_as_holds(job, chunks)], how="diagonal")
    watches, watch_rows = watch_gaps(
        holds, claims, with_closures, pairs, len(candidates), touching, period_ms
    )
    guarded = claims
    if candidates["is_planned"].all():  # with nothing to choose, a stand's shares are all of it
        gives_way = pl.col("hold_id").is_in(to_separate["other_hold_id"].implode())
        guarded = claims.filter(pl.col("stand_id").is_null() | gives_way)
    guards = guard_rows(guarded, everyone, pairs, period_ms)
    auxiliary_rows = pl.concat([order_rows(links, times), guards, watch_rows])

    zero_ms = int(times["arrival_ms"].to_numpy().min()) if len(times) else 0
    _store_rows(job, chunks, claims, auxiliary.as_ranks(auxiliary_rows, zero_ms, period_ms))
    _store_watches(job, watches, candidates)
    tables = {
        "links": links,
        "link_times": times.sort("assignment_id", "sequence"),
        "linked_holds": holds.sort("hold_id", "assignment_id"),
        "hold_pairs": pairs.sort("hold_id", "other_hold_id", "offset_ms"),
    }
    return Done(row_counts=job.publish_if_any(tables), remarks=_remarks(stated, links, candidates))


def _numbered_links(links: pl.DataFrame, times: pl.DataFrame) -> pl.DataFrame:
    """Those between two trains of the run, with their times as planned."""
    links = (
        links.filter(~_IS_WITH_ITSELF)
        .sort("train", "sequence", pl.exclude("train", "sequence"))
        .with_row_index("link_id")
    )
    arrivals, departures = link_ends(links, times.filter("is_planned"))
    return (
        links.join(arrivals.select("link_id", "arrival_ms"), on="link_id")
        .join(departures.select("link_id", "departure_ms"), on="link_id")
        .sort("link_id")
        .with_columns(link_id=pl.int_range(pl.len()))
    )


def _numbered_holds(
    job: Job, chunks: Sequence[Chunk], candidates: pl.DataFrame
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The linked holds of each candidate, and their pairs. `is_certain`: on any platform choice."""
    read = read_side_table(job, chunks, "linked_holds")
    key = ["resource", "hold"]
    ids = read.select(key).unique().sort(key).with_columns(hold_id=pl.int_range(pl.len()))
    stand_ids = ids.select("resource", stand="hold", stand_id="hold_id")
    read = read.join(ids, on=key).join(stand_ids, on=["resource", "stand"], how="left")
    holds = (
        for_each_shift(read, candidates, "start_ms", "end_ms", "handover_ms")
        .join(candidates.group_by("train_id").len("candidate_count"), on="train_id")
        .select(
            *_HOLD,
            "shift_ms", "is_planned", "stand_id", "handover_ms", "lap_ms",
            is_certain=pl.len().over("hold_id") == pl.col("candidate_count"),
        )
    )  # fmt: skip
    ends = read.select(*key, "hold_id", "stand_id").unique()
    others = ends.select("resource", pl.exclude("resource").name.prefix("other_"))
    pairs = (
        read_side_table(job, chunks, "hold_pairs")
        .join(ends, on=key)
        .join(others, on=["resource", "other_hold"])
        .select(
            *schemas.HOLD_PAIRS,
            "least_lag_ms",
            is_in_stand=(pl.col("stand_id") == pl.col("other_stand_id")).fill_null(False),
        )
    )
    return holds, pairs


def _plain_holds(
    job: Job, chunks: Sequence[Chunk], candidates: pl.DataFrame, linked: pl.DataFrame
) -> pl.DataFrame:
    """The other allocations on the linked holds' resources, as holds with higher ids."""
    wanted, found = linked["resource"].unique().implode(), []
    for chunk in chunks:
        names, rows = CHUNK_RESOURCES.read(job, chunk.name), CHUNK_ROWS.read(job, chunk.name)
        rows = rows.filter(names["resource"].is_in(wanted).gather(rows["resource"]))
        base_ids = BASE_IDS.read(job, chunk.name)["code"].gather(rows["assignment"])
        found.append(rows.with_columns(*names[rows["resource"]], base_id=base_ids))
    copies = candidates.select("base_id", "train_id", "assignment_id", "shift_ms", "every_ms")
    rows = pl.concat(found).join(copies, on="base_id")
    times = pl.col("start_ms", "end_ms")
    if period_ms := job.settings.period_ms:
        later = pl.int_ranges(0, period_ms, pl.col("every_ms").fill_null(period_ms))
        rows = rows.with_columns(later=later).explode("later").with_columns(times + pl.col("later"))
    rank = pl.struct("resource", "state", "train_id", times).rank("dense").cast(pl.Int64)
    first_id = int(linked["hold_id"].to_numpy().max(initial=0))
    return rows.with_columns(times + pl.col("shift_ms"), hold_id=first_id + rank).select(_HOLD)


def _closures_as_holds(job: Job, chunks: Sequence[Chunk]) -> pl.DataFrame:
    closures = CLOSURES.read(job) if has_closures(job, chunks) else CLOSURES.schema.to_frame()
    return closures.with_columns(hold_id=-1 - pl.int_range(pl.len()))


def _store_rows(
    job: Job, chunks: Sequence[Chunk], claims: pl.DataFrame, auxiliary_rows: pl.DataFrame
) -> None:
    prefix = auxiliary.unused_prefix(gather_resources(job, chunks)["resource"])
    auxiliary_rows = auxiliary_rows.with_columns(
        resource=prefix + pl.col("resource"),
        share_start_ms="start_ms",
        share_end_ms="end_ms",
        state=None,
        is_auxiliary=True,
    )
    both = (claims.with_columns(is_auxiliary=False), auxiliary_rows)
    LINKED_ROWS.write(job, pl.concat(schemas.conform(rows, LINKED_ROWS.schema) for rows in both))


def _store_watches(job: Job, watches: pl.DataFrame, candidates: pl.DataFrame) -> None:
    digits = len(str(len(watches)))  # so that their names sort as their ids do
    number = pl.col("watch").cast(pl.String).str.zfill(digits)
    AUXILIARY_CANDIDATES.write(
        job,
        watches.with_columns(
            train=auxiliary.unused_prefix(candidates["train"]) + "watch " + number,
            train_id=candidates["train_id"][-1] + 1 + pl.col("watch"),
            cost=0.0,
            shift_ms=0,
            is_pinned=False,
            is_auxiliary=True,
            **dict.fromkeys(("base_id", "base_name", "every_ms", "service_date")),
        ),
    )


def _remarks(stated: pl.DataFrame, links: pl.DataFrame, candidates: pl.DataFrame) -> Remarks:
    remarks, in_run = Remarks(), candidates["train"].implode()
    is_cut = pl.col("train").is_in(in_run) != pl.col("other_train").is_in(in_run)
    remarks.leave_out(len(stated.filter(is_cut)), CUT_LINKS)
    remarks.leave_out(len(stated.filter(_IS_WITH_ITSELF)), "links of a train with itself")
    if kinds := sorted(links["kind"].value_counts().rows()):
        remarks.notes.append(f"Links: {', '.join(counted(n, kind) for kind, n in kinds)}.")
    return remarks
