"""Which cliques an optimiser does not need, and which trains the others tie together."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from railcliques.transforms.cliques.kernels import entry, inlined, on_all_cores
from railcliques.transforms.cliques.members import Sets, holders_of
from railcliques.transforms.core.arrays import Array
from railcliques.transforms.core.components import unite


class _Index(NamedTuple):
    """What spares a set most comparisons."""

    holder_offsets: Array  # with `holders`: for each assignment, the sets that hold it, in order
    holders: Array
    sketches: Array  # for each set, bit `member % 64` of each member
    ends: Array  # for each set, its lowest and its highest member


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
        index = _Index(*holders_of(*sets, int(sets.members.max()) + 1), *_outlines(*sets))
        on_all_cores(_mark_contained, *sets, index, asked, contained)
    return contained


def components_of_trains(parts: Iterable[tuple[Array, Array]], train_of: Array) -> Array:
    """Each train's component: the trains that it shares constraints with, and so on.

    They are numbered in the order of their first trains. A part is the offsets and the
    members of some constraints.
    """
    trains = np.arange(train_of[-1] + 1, dtype=np.int32)
    leader = trains.copy()
    for offsets, members in parts:
        train = train_of[members]
        follows_another = train[1:] != train[:-1]
        follows_another[offsets[1:-1] - 1] = False  # a constraint's first follows no other
        unite(leader, train[:-1][follows_another], train[1:][follows_another])
    component: Array = (np.cumsum(leader == trains, dtype=np.int32) - 1)[leader]
    return component


def sets_by_bucket(sets: Sets, train_of: Array, bucket_count: int) -> list[Array]:
    """For each bucket, the sets that have a train of it. Trains go round the buckets in turn."""
    bucket_of = train_of[sets.members] % bucket_count
    offsets, holders = holders_of(sets.offsets, bucket_of, bucket_count)
    # A set is there once for each member in the bucket.
    return [own[np.diff(own, prepend=-1) > 0] for own in np.split(holders, offsets[1:bucket_count])]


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
    index: _Index,
    is_asked: Array,
    contained: Array,
) -> None:
    """Fill `contained` for a range of the sets."""
    holder_offsets, holders, sketches, ends = index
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


@inlined
def _rarest_member(this: int, offsets: Array, members: Array, holder_offsets: Array) -> int:
    rarest, fewest = 0, holder_offsets[-1] + 1
    for position in range(offsets[this], offsets[this + 1]):
        member = members[position]
        holder_count = holder_offsets[member + 1] - holder_offsets[member]
        if holder_count < fewest:
            rarest, fewest = member, holder_count
    return rarest


@inlined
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
