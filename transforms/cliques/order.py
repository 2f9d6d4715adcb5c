"""Polars groups coded allocations by resource, in the order in which the sweep meets their starts.

Coded: `resource` and `assignment` are Int32, beside `start_ms` and `end_ms`. Where there are
states, `state` is too, with 0 for none.
"""

import polars as pl
from railcliques.transforms.core import shapes

_ORDER = ("resource", "start_ms", "end_ms", "assignment")
_RESOURCE, _START, _END, _ASSIGNMENT = map(pl.col, _ORDER)
_WORTH_PACKING = 10_000


def in_sweep_order(allocations: shapes.CodedAllocations) -> shapes.CodedAllocations:
    """Sort by resource, start, end and assignment.

    Where a whole row fits in one number, it is packed, sorted and unpacked: two to three times
    faster than sorting by four columns.
    """
    if "state" in allocations:
        return allocations.sort(_ORDER, maintain_order=True)
    if len(allocations) < _WORTH_PACKING:
        return allocations[_ORDER].sort(_ORDER)

    rows = allocations.lazy()
    has_fractions = (_START % 1000 != 0) | (_END % 1000 != 0)
    extremes = rows.select(
        _RESOURCE.max(),
        _ASSIGNMENT.max(),
        earliest=_START.min(),
        latest=_START.max(),
        longest=(_END - _START).max(),
        unit_ms=pl.when(has_fractions.any()).then(1).otherwise(1000),
    )
    last_resource, last_assignment, earliest, latest, longest, unit_ms = extremes.collect().row(0)
    # How many values each field has room for.
    starts, lengths, assignments = (
        2 ** largest.bit_length()
        for largest in ((latest - earliest) // unit_ms, longest // unit_ms, last_assignment)
    )
    bits = ((last_resource + 1) * starts * lengths * assignments).bit_length()
    if bits > 127:
        return allocations[_ORDER].sort(_ORDER)

    key = (
        _RESOURCE.cast(pl.Int64 if bits <= 63 else pl.Int128) * starts
        + (_START - earliest) // unit_ms
    )
    key = (key * lengths + (_END - _START) // unit_ms) * assignments + _ASSIGNMENT
    keys = rows.select(key=key).sort("key").collect()

    key = pl.col("key")
    start_ms = (key // (assignments * lengths) & (starts - 1)).cast(pl.Int64) * unit_ms + earliest
    unpacked = keys.lazy().select(
        resource=(key // (assignments * lengths * starts)).cast(pl.Int32),
        start_ms=start_ms,
        end_ms=start_ms + (key // assignments & (lengths - 1)).cast(pl.Int64) * unit_ms,
        assignment=(key & (assignments - 1)).cast(pl.Int32),
    )
    return unpacked.collect().rechunk()
