"""Group coded allocations by resource, in the order in which the sweep meets their starts.

Coded: `resource` and `assignment` are Int32, beside `start_ms` and `end_ms`. Where there are
states, `state` is too, with 0 for none.
"""

import numpy as np
from railcliques.transforms.cliques.entries import entry
from railcliques.transforms.cliques.kernels import kernel, on_all_cores
from railcliques.transforms.core import shapes
from railcliques.transforms.core.arrays import Array, column, order_by
from railcliques.transforms.core.frames import frame_of, picked, rows_at

_ORDER = ("resource", "start_ms", "end_ms", "assignment")
_Layout = tuple[int, int, int, int, int]


def in_sweep_order(allocations: shapes.CodedAllocations) -> shapes.CodedAllocations:
    """Sort by resource, start, end and assignment.

    Where a whole row fits in 64 bits, it is packed, sorted and unpacked: several times faster
    than sorting by four columns and then gathering them.
    """
    if allocations.is_empty():
        return allocations
    if "state" in allocations:
        return _sorted_in_passes(allocations)
    columns = [column(allocations, name) for name in _ORDER]
    earliest, unit, *largest = _extremes(*columns)
    bits = [int(value).bit_length() for value in largest]
    if sum(bits) > 63:
        return _sorted_in_passes(picked(allocations, _ORDER))

    rows, layout = len(allocations), (earliest, unit, *bits[1:])
    shares, keys = np.append(np.arange(0, rows, 1 << 16), rows), np.empty(rows, np.int64)
    on_all_cores(_pack, shares, *columns, layout, keys)
    keys.sort()
    ordered = [np.empty_like(values) for values in columns]
    on_all_cores(_unpack, shares, keys, layout, *ordered)
    return frame_of(**dict(zip(_ORDER, ordered, strict=True)))


def _sorted_in_passes(allocations: shapes.CodedAllocations) -> shapes.CodedAllocations:
    """For rows that do not fit in one key."""
    resource, start, end, assignment = (column(allocations, name) for name in _ORDER)
    return rows_at(allocations, order_by(resource, start, end - start, assignment))


@entry
def _extremes(resource: Array, start: Array, end: Array, assignment: Array) -> tuple[int, ...]:
    """The earliest start, the unit of all times, and the largest value of each packed field."""
    earliest, latest, longest, has_fractions = start[0], start[0], 0, False
    for row in range(len(start)):
        earliest, latest = min(earliest, start[row]), max(latest, start[row])
        longest = max(longest, end[row] - start[row])
        has_fractions |= (start[row] % 1000 != 0) | (end[row] % 1000 != 0)
    unit = 1 if has_fractions else 1000
    span = (latest - earliest) // unit
    return earliest, unit, resource.max(), span, longest // unit, assignment.max()


@entry
def _pack(
    first: int,
    stop: int,
    shares: Array,
    resource: Array,
    start: Array,
    end: Array,
    assignment: Array,
    layout: _Layout,
    keys: Array,
) -> None:
    earliest, unit, start_bits, length_bits, assignment_bits = layout
    for row in range(shares[first], shares[stop]):
        since, length = start[row] - earliest, end[row] - start[row]
        if unit == 1000:  # dividing by a constant is much faster
            since, length = since // 1000, length // 1000
        keys[row] = (
            (np.int64(resource[row]) << start_bits | since) << length_bits | length
        ) << assignment_bits | assignment[row]


@entry
def _unpack(
    first: int,
    stop: int,
    shares: Array,
    keys: Array,
    layout: _Layout,
    resource: Array,
    start: Array,
    end: Array,
    assignment: Array,
) -> None:
    earliest, unit, start_bits, length_bits, assignment_bits = layout
    for row in range(shares[first], shares[stop]):
        key, assignment[row] = _split(keys[row], assignment_bits)
        key, length = _split(key, length_bits)
        resource[row], since = _split(key, start_bits)
        start[row] = earliest + since * unit
        end[row] = start[row] + length * unit


@kernel
def _split(key: int, low_bits: int) -> tuple[int, int]:
    return key >> low_bits, key & ((1 << low_bits) - 1)
