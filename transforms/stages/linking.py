"""Links: their tables, the allocations of linked trains, and the auxiliaries that bind them."""

from collections.abc import Sequence

import polars as pl
from railcliques.transforms.core import schemas
from railcliques.transforms.core.errors import counted
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.schemas import schema_of
from railcliques.transforms.links import auxiliary
from railcliques.transforms.links.claims import (
    claim_waits,
    guard_rows,
    make_way,
    with_shares,
    without_lags,
)
from railcliques.transforms.links.cut import CUT_LINKS
from railcliques.transforms.links.handover import take_turns, through_waits
from railcliques.transforms.links.orders import link_ends, order_rows
from railcliques.transforms.links.waits import watch_gaps
from railcliques.transforms.stages.candidates import CANDIDATES
from railcliques.transforms.stages.catalogue import gather_resources
from railcliques.transforms.stages.chunks import Chunk, read_side_table
from railcliques.transforms.stages.closures import CLOSURES, has_closures
from railcliques.transforms.stages.excuses import exempt_pairs
from railcliques.transforms.stages.holds import HOLD, numbered_holds, plain_holds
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


def has_links(chunks: Sequence[Chunk]) -> bool:
    return any("links" in chunk.side_tables for chunk in chunks)


def link(job: Job, chunks: Sequence[Chunk]) -> Done:
    touching, period_ms, candidates = job.touching, job.settings.period_ms, CANDIDATES.read(job)
    times = for_each_shift(
        read_side_table(job, chunks, "link_times"), candidates, "arrival_ms", "departure_ms"
    )
    stated = read_side_table(job, chunks, "links")
    links = _numbered_links(stated, times)
    holds, pairs = numbered_holds(job, chunks, candidates)
    plain = plain_holds(job, chunks, candidates, holds)

    searched = read_side_table(job, chunks, "searched")["train"].unique()
    pairs = without_lags(pairs, holds.filter(pl.col("train").is_in(searched.implode())))
    claims, to_separate = claim_waits(holds, pairs, touching), pairs
    # Where a stand's times are fixed, its trains can simply take turns.
    if not job.settings.shifts and searched.is_empty():
        in_stands = holds.drop_nulls("stand_id").unique("hold_id")
        shares = take_turns(through_waits(in_stands, pairs), plain, touching, period_ms)
        shares = shares.drop("assignment_id")
        claims = with_shares(
            claims, shares.join(holds.select("hold_id", "assignment_id"), on="hold_id")
        )
        to_separate = pairs.filter(~pl.col("is_in_stand"))
    claims = make_way(claims, to_separate, touching)

    everyone = pl.concat([claims.select(HOLD), plain])
    with_closures = pl.concat([everyone, _closures_as_holds(job, chunks)], how="diagonal")
    exempt = exempt_pairs(job, candidates)
    watches, watch_rows = watch_gaps(
        holds, claims, with_closures, pairs, exempt, len(candidates), touching, period_ms
    )
    guarded = claims
    if candidates["is_planned"].all():  # with nothing to choose, a stand's shares are all of it
        gives_way = pl.col("hold_id").is_in(to_separate["other_hold_id"].implode())
        guarded = claims.filter(pl.col("stand_id").is_null() | gives_way)
    guards = guard_rows(guarded, everyone, pairs, exempt, period_ms)
    auxiliary_rows = pl.concat([order_rows(links, times), guards, watch_rows])

    zero_ms = int(times["arrival_ms"].to_numpy().min()) if len(times) else 0
    auxiliary_rows = auxiliary.as_ranks(auxiliary_rows, zero_ms, period_ms)
    LINKED_ROWS.write(job, as_linked_rows(job, chunks, claims, auxiliary_rows))
    AUXILIARY_CANDIDATES.write(job, as_candidates(watches, "watch", candidates))
    tables = {
        "links": links,
        "link_times": _at_links(times, stated).sort("assignment_id", "sequence"),
        "linked_holds": holds.sort("hold_id", "assignment_id"),
        "hold_pairs": pairs.sort("hold_id", "other_hold_id", "offset_ms"),
    }
    return Done(row_counts=job.publish_if_any(tables), remarks=_remarks(stated, links, candidates))


def _at_links(times: pl.DataFrame, links: pl.DataFrame) -> pl.DataFrame:
    """A searched run comes with the times of all its calls."""
    others = links.select(train="other_train", sequence="other_sequence")
    ends = pl.concat([links.select(others.columns), others])
    return times.join(ends, on=ends.columns, how="semi")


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


def _closures_as_holds(job: Job, chunks: Sequence[Chunk]) -> pl.DataFrame:
    closures = CLOSURES.read(job) if has_closures(job, chunks) else CLOSURES.schema.to_frame()
    return closures.with_columns(hold_id=-1 - pl.int_range(pl.len()))


def as_linked_rows(
    job: Job, chunks: Sequence[Chunk], claims: pl.DataFrame, auxiliary_rows: pl.DataFrame
) -> pl.DataFrame:
    prefix = auxiliary.unused_prefix(gather_resources(job, chunks)["resource"])
    auxiliary_rows = auxiliary_rows.with_columns(
        resource=prefix + pl.col("resource"),
        share_start_ms="start_ms",
        share_end_ms="end_ms",
        state=None,
        is_auxiliary=True,
    )
    both = (claims.with_columns(is_auxiliary=False), auxiliary_rows)
    return pl.concat(schemas.conform(rows, LINKED_ROWS.schema) for rows in both)


def as_candidates(watches: pl.DataFrame, kind: str, earlier: pl.DataFrame) -> pl.DataFrame:
    """Auxiliary trains that follow the `earlier` candidates, by id and by name."""
    digits = len(str(len(watches)))  # so that their names sort as their ids do
    prefix = auxiliary.unused_prefix(earlier.filter(~pl.col("is_auxiliary"))["train"])
    trains = watches.with_columns(
        train=f"{prefix}{kind} " + pl.col("watch").cast(pl.String).str.zfill(digits),
        train_id=earlier["train_id"][-1] + 1 + pl.col("watch"),
        cost=0.0,
        shift_ms=0,
        is_pinned=False,
        is_auxiliary=True,
        **dict.fromkeys(("base_id", "base_name", "every_ms", "service_date")),
    )
    return schemas.conform(trains, CANDIDATES.schema)


def _remarks(stated: pl.DataFrame, links: pl.DataFrame, candidates: pl.DataFrame) -> Remarks:
    remarks, in_run = Remarks(), candidates["train"].implode()
    is_cut = pl.col("train").is_in(in_run) != pl.col("other_train").is_in(in_run)
    remarks.leave_out(len(stated.filter(is_cut)), CUT_LINKS)
    remarks.leave_out(len(stated.filter(_IS_WITH_ITSELF)), "links of a train with itself")
    if kinds := sorted(links["kind"].value_counts().rows()):
        remarks.notes.append(f"Links: {', '.join(counted(n, kind) for kind, n in kinds)}.")
    return remarks
