"""Which cliques an optimiser does not need."""

import numpy as np

from railcliques.transforms.arrays import Array
from railcliques.transforms.cliques.kernels import accumulate, kernel, on_all_cores
from railcliques.transforms.cliques.members import Sets


def has_several_trains(sets: Sets, train_of: Array) -> Array:
    """Assignments are numbered train by train, so a set's two ends tell."""
    lowest, highest = sets.members[sets.offsets[:-1]], sets.members[sets.offsets[1:] - 1]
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
        on_all_cores(_mark_contained, *sets, *_index(*sets), asked, contained)
    return contained


def sets_by_bucket(sets: Sets, train_of: Array, bucket_count: int) -> list[Array]:
    """For each bucket, the sets that have a train of it. Trains go round the buckets in turn."""
    offsets, dealt = _deal(sets.offsets, train_of[sets.members] % bucket_count, bucket_count)
    return np.split(dealt, offsets[1:bucket_count])


@kernel
def _deal(offsets: Array, bucket_of: Array, bucket_count: int) -> tuple[Array, Array]:
    starts, dealt = np.zeros(bucket_count + 2, np.int64), np.empty(0, np.int64)
    for is_counting in (True, False):
        last_set = np.full(bucket_count, -1, np.int64)
        for this in range(len(offsets) - 1):
            for position in range(offsets[this], offsets[this + 1]):
                bucket = bucket_of[position]
                if last_set[bucket] != this and is_counting:
                    starts[bucket + 2] += 1
                elif last_set[bucket] != this:
                    dealt[starts[bucket + 1]] = this
                    starts[bucket + 1] += 1
                last_set[bucket] = this
        if is_counting:
            accumulate(starts)
            dealt = np.empty(starts[-1], np.int64)
    return starts, dealt


@kernel
def _index(offsets: Array, members: Array) -> tuple[Array, Array, Array, Array]:
    """The sets that hold each member, in compressed rows; each set's 64-bit sketch and its ends."""
    holder_offsets = np.zeros(members.max() + 3, np.int64)
    for member in members:
        holder_offsets[member + 2] += 1
    accumulate(holder_offsets)
    free = holder_offsets[1:]  # filling moves each start to the next one, where it belongs
    holders = np.empty(len(members), np.int32)
    sketches = np.zeros(len(offsets) - 1, np.int64)
    ends = np.empty((len(sketches), 2), np.int32)
    for this in range(len(sketches)):
        ends[this, 0], ends[this, 1] = members[offsets[this]], members[offsets[this + 1] - 1]
        for position in range(offsets[this], offsets[this + 1]):
            member = members[position]
            holders[free[member]] = this
            free[member] += 1
            sketches[this] |= 1 << (member & 63)
    return holder_offsets, holders, sketches, ends


@kernel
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
    last_superset = 0
    for this in range(first_set, stop_set):
        if not is_asked[this]:
            continue
        first, stop = offsets[this], offsets[this + 1]
        sketch, lowest, highest = sketches[this], ends[this, 0], ends[this, 1]
        rarest, fewest = 0, len(holders) + 1
        for position in range(first, stop):
            member = members[position]
            if holder_offsets[member + 1] - holder_offsets[member] < fewest:
                rarest, fewest = member, holder_offsets[member + 1] - holder_offsets[member]

        # Neighbouring sets have neighbouring supersets, so the search goes round from the last.
        low, high = holder_offsets[rarest], holder_offsets[rarest + 1]
        skipped = np.searchsorted(holders[low:high], last_superset) if fewest > 64 else 0
        for slot in range(low + skipped, high + skipped):
            # Unsigned indices spare the innermost loop a test for negative ones.
            other = np.uint32(holders[np.uint64(slot if slot < high else slot - fewest)])
            if sketch & ~sketches[other]:
                continue
            if ends[other, 0] > lowest or ends[other, 1] < highest:
                continue
            mine, theirs = first, offsets[other]
            spare = offsets[other + 1] - theirs - (stop - first)
            if spare == 0 and other >= this:
                continue
            # Walk both in order; `spare` counts the members that the other may still skip.
            while spare >= 0 and mine < stop and members[theirs] <= members[mine]:
                if members[theirs] == members[mine]:
                    mine += 1
                else:
                    spare -= 1
                theirs += 1
            if mine == stop:
                contained[this], last_superset = True, int(other)
                break
