"""Sweep each partition; then, once all have counted their cliques, publish with final ids."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from railcliques.transforms.arrays import column, group_offsets, offsets_of, split_evenly
from railcliques.transforms.cliques.find import Found, find_cliques
from railcliques.transforms.errors import InputError
from railcliques.transforms.stages.job import Job, require
from railcliques.transforms.stages.partitions import Partition, load, resource_names


@dataclass(frozen=True)
class Swept:
    clique_count: int
    member_count: int
    worst_resource: str
    worst_member_count: int
    clique_ranges: list[tuple[int, int]]
    """Ranges of the partition's cliques whose members fit in memory."""


def sweep(job: Job, partition: Partition) -> Swept:
    allocations, names = load(job, partition), resource_names(job, partition)
    usable = job.work.read("usable")["is_usable"]
    if usable.all():
        found = find_cliques(allocations, names, job.touching, job.settings)
    else:
        found = _find_among_usable(job, allocations, names, usable)
    allocation_counts = np.diff(group_offsets(column(allocations, "resource"), len(names)))
    resources = found.resources.with_columns(resource=names, allocation_count=allocation_counts)
    job.work.write(f"swept/{partition.index}-allocations", found.allocations)
    job.work.write(f"swept/{partition.index}-cliques", found.cliques)
    job.work.write(f"swept/{partition.index}-resources", resources)
    if job.settings.period_ms:
        job.work.write(spans_frame(job, partition.index), found.spans)

    member_offsets = offsets_of(column(found.cliques, "size"))
    member_count = int(member_offsets[-1])
    require(
        member_count == column(found.allocations, "count").sum(dtype=np.int64),
        "the cliques' sizes add up to the allocations' clique counts",
    )
    by_resource = np.diff(member_offsets[offsets_of(column(resources, "clique_count"))])
    worst = int(by_resource.argmax())
    return Swept(
        len(found.cliques),
        member_count,
        names[worst],
        int(by_resource[worst]),
        split_evenly(member_offsets, job.budget.slices(member_count)),
    )


def spans_frame(job: Job, partition: int) -> str:
    """Without a period, each allocation is one span."""
    return f"swept/{partition}-{'spans' if job.settings.period_ms else 'allocations'}"


def refuse_too_many_members(swept: Sequence[Swept], limit: int) -> None:
    if (total := sum(part.member_count for part in swept)) > limit:
        worst = max(swept, key=lambda part: part.worst_member_count)
        raise InputError(
            f"The cliques have {total:,} members, past the limit of {limit:,}. The worst resource "
            f"is {worst.worst_resource!r}, with {worst.worst_member_count:,}. Look for allocations "
            "there that are too long, or raise --max-members, or pass --linear-only to write all "
            "tables but clique_members and constraints."
        )


def tabulate(job: Job, piece: tuple[int, int]) -> dict[str, int]:
    """Publish a partition's linear-space tables, given the id of its first clique."""
    index, first_id = piece
    allocations, cliques, resources = (
        job.work.read(f"swept/{index}-{kind}") for kind in ("allocations", "cliques", "resources")
    )
    require(
        cliques.select(
            ((pl.col("size") >= 2) & (pl.col("start_ms") <= pl.col("end_ms"))).all()
        ).item(),
        "each clique has two members or more, and ends no earlier than it starts",
    )
    name = pl.col("resource").map_batches(
        resources["resource"].gather, pl.String, is_elementwise=True
    )
    of_clique = np.repeat(
        np.arange(len(resources), dtype=np.int32), column(resources, "clique_count")
    )
    return {
        "allocations": job.publish(
            "allocations",
            index,
            allocations.rename({"assignment": "assignment_id", "count": "clique_count"}),
            resource=name,
            first_clique_id=pl.col("first").cast(pl.Int64) + first_id,
        ),
        "cliques": job.publish(
            "cliques",
            index,
            cliques.with_columns(resource=of_clique),
            resource=name,
            clique_id=pl.int_range(pl.len()) + first_id,
        ),
        "resources": job.publish(
            "resources", index, resources.filter(pl.col("allocation_count") > 0)
        ),
    }


def _find_among_usable(
    job: Job, allocations: pl.DataFrame, names: pl.Series, usable: pl.Series
) -> Found:
    """Unusable allocations keep their rows, with an empty range of cliques."""
    is_usable = usable.gather(allocations["assignment"]).to_numpy()
    found = find_cliques(allocations.filter(is_usable), names, job.touching, job.settings)
    clique_offsets = offsets_of(column(found.resources, "clique_count")).astype(np.int32)
    first = clique_offsets[column(allocations, "resource")]
    count = np.zeros_like(first)
    first[is_usable], count[is_usable] = (column(found.allocations, c) for c in ("first", "count"))
    return found._replace(allocations=allocations.with_columns(first=first, count=count))
