"""Which cliques an optimiser does not need."""

import numpy as np
from railcliques.transforms.cliques.entries import entry
from railcliques.transforms.cliques.kernels import on_all_cores, step
from railcliques.transforms.cliques.members import Sets, holders_of
from railcliques.transforms.core.arrays import Array


def has_several_trains(sets: Sets, train_of: Array) -> Array:
    """Assignments are numbered train by train, so a set's two ends tell."""
    lowest, highest = sets.firsts, sets.members[sets.offsets[1:] - 1]
    several: Array = train_of[lowest] != train_of[highest]
    return several


def is_contained(sets: Sets, is_asked: Array | None = None) -> Array:
    """Whether each set lies inside a larger one, or equals an earlier one.

    A superset holds every member, so a set is compared only with the sets that hold its rarest
    member. Sets outside `is_asked` serve as supersets alone.
    """
    set_count = len(sets.offsets) - 1
    contained = np.zeros(set_count, np.bool_)
    if set_count:
        asked = np.ones(set_count, np.bool_) if is_asked is None else is_asked
        holders = holders_of(*sets, int(sets.members.max()) + 1)
        on_all_cores(_mark_contained, *sets, *holders, *_outlines(*sets), asked, contained)
    return contained


def sets_by_bucket(sets: Sets, train_of: Array, bucket_count: int) -> list[Array]:
    """For each bucket, the sets that have a train of it. Trains go round the buckets in turn."""
    bucket_of = train_of[sets.members] % bucket_count
    dealt, counts = _deal(sets.offsets, bucket_of, bucket_count)
    return np.split(dealt, np.cumsum(counts)[:-1])


@entry
def _deal(offsets: Array, bucket_of: Array, bucket_count: int) -> tuple[Array, Array]:
    """The sets of all buckets one after another, and how many each bucket has.

    `offsets`: where each set's members start. `bucket_of`: the bucket of each member.
    `last_set`: the set that each bucket got last, so that it gets none twice.
    """
    # First count what each bucket gets.
    counts, last_set = np.zeros(bucket_count, np.int64), np.full(bucket_count, -1, np.int64)
    for this in range(len(offsets) - 1):
        for bucket in bucket_of[offsets[this] : offsets[this + 1]]:
            counts[bucket] += last_set[bucket] != this
            last_set[bucket] = this

    # Then put each set in the next free slot of each of its buckets.
    dealt, free_slot = np.empty(counts.sum(), np.int64), np.cumsum(counts) - counts
    last_set[:] = -1
    for this in range(len(offsets) - 1):
        for bucket in bucket_of[offsets[this] : offsets[this + 1]]:
            if last_set[bucket] != this:
                dealt[free_slot[bucket]] = this
                free_slot[bucket] += 1
                last_set[bucket] = this
    return dealt, counts


@entry
def _outlines(offsets: Array, members: Array) -> tuple[Array, Array]:
    """The `sketches` and `ends` by which `_mark_contained` dismisses most sets at once."""
    sketches = np.zeros(len(offsets) - 1, np.int64)
    ends = np.empty((len(sketches), 2), np.int32)
    for this in range(len(sketches)):
        ends[this, 0], ends[this, 1] = members[offsets[this]], members[offsets[this + 1] - 1]
        for position in range(offsets[this], offsets[this + 1]):
            sketches[this] |= 1 << (np.int64(members[position]) & 63)
    return sketches, ends


@entry
def _mark_contained(
    first_set: int,
    stop_set: int,
    offsets: Array,
    members: Array,
    holder_offsets: Array,
    holders: Array,
    sketches: Array,
    ends: Array,
    is_asked: Array,
    contained: Array,
) -> None:
    """Fill `contained` for a range of sets.

    `offsets`, `members`: the sets. `holder_offsets`, `holders`: for each assignment, the sets that
    hold it, in order. `sketches`: for each set, bit `member % 64` of each member. `ends`: each
    set's lowest and highest member.
    """
    last_superset = 0
    for this in range(first_set, stop_set):
        if not is_asked[this]:
            continue
        sketch, lowest, highest = sketches[this], ends[this, 0], ends[this, 1]
        rarest = _rarest_member(this, offsets, members, holder_offsets)
        first_slot, stop_slot = holder_offsets[rarest], holder_offsets[rarest + 1]
        holder_count = stop_slot - first_slot

        # Neighbouring sets have neighbouring supersets, so the search goes round from the last.
        skipped = 0
        if holder_count > 64:
            skipped = int(np.searchsorted(holders[first_slot:stop_slot], last_superset))
        for turn in range(first_slot + skipped, stop_slot + skipped):
            slot = turn if turn < stop_slot else turn - holder_count
            # Unsigned indices spare the innermost loop a test for negative ones.
            other = np.uint32(holders[np.uint64(slot)])
            if sketch & ~sketches[other]:  # the other lacks a member
                continue
            if ends[other, 0] > lowest or ends[other, 1] < highest:  # or does not reach as far
                continue
            if _lies_inside(this, np.int64(other), offsets, members):
                contained[this], last_superset = True, int(other)
                break


@step
def _rarest_member(this: int, offsets: Array, members: Array, holder_offsets: Array) -> int:
    rarest, fewest = 0, holder_offsets[-1] + 1
    for position in range(offsets[this], offsets[this + 1]):
        member = members[position]
        holder_count = holder_offsets[member + 1] - holder_offsets[member]
        if holder_count < fewest:
            rarest, fewest = member, holder_count
    return rarest


@step
def _lies_inside(this: int, other: np.int64, offsets: Array, members: Array) -> bool:
    """Walks both sets in order. Of equal sets, only the later lies inside the earlier."""
    mine, my_stop, theirs = offsets[this], offsets[this + 1], offsets[other]
    spare = (offsets[other + 1] - theirs) - (my_stop - mine)  # members that the other may skip
    if spare == 0 and other >= this:
        spare = -1
    while spare >= 0 and mine < my_stop and members[theirs] <= members[mine]:
        if members[theirs] == members[mine]:
            mine += 1
        else:
            spare -= 1
        theirs += 1
    return bool(mine == my_stop)
