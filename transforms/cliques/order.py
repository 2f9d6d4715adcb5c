"""Polars groups coded allocations by resource, in the order in which the sweep meets their starts.

Coded: `resource` and `assignment` are Int32, beside `start_ms` and `end_ms`. Where there are
states, `state` is too, with 0 for none.
"""

from math import prod

import polars as pl
from railcliques.transforms.core import shapes

_START, _END, _KEY = pl.col("start_ms"), pl.col("end_ms"), pl.col("key")
_WORTH_PACKING = 10_000


def in_sweep_order(allocations: shapes.CodedAllocations) -> shapes.CodedAllocations:
    """Sort by resource, start, end and assignment.

    Where a whole row fits in one number, it is packed, sorted and unpacked: two to three times
    faster than sorting by the columns.
    """
    codes = ["assignment", "state"] if "state" in allocations else ["assignment"]
    order = ["resource", "start_ms", "end_ms", *codes]
    if len(allocations) < _WORTH_PACKING:
        return allocations[order].sort(order)

    rows = allocations.lazy()
    has_fractions = (_START % 1000 != 0) | (_END % 1000 != 0)
    unit = pl.when(has_fractions.any()).then(1).otherwise(1000)
    earliest, unit_ms = rows.select(_START.min(), unit=unit).collect().row(0)
    fields = rows.select(order).with_columns(
        start_ms=(_START - earliest) // unit_ms, end_ms=(_END - _START) // unit_ms
    )
    # How many values each field has room for, and what one step of it adds to the key.
    rooms = [2 ** largest.bit_length() for largest in fields.max().collect().row(0)]
    steps = [prod(rooms[at + 1 :]) for at in range(len(rooms))]
    if prod(rooms) >= 2**127:
        return allocations[order].sort(order)

    dtype = pl.Int64 if prod(rooms) < 2**63 else pl.Int128
    key = sum(pl.col(name).cast(dtype) * step for name, step in zip(order, steps, strict=True))
    # On several threads, Polars takes as long for this, and twice the processor time.
    keys = fields.select(key=key).collect()["key"].sort(multithreaded=False)
    unpacked = (
        keys.to_frame()
        .lazy()
        .select(
            (_KEY // step & (room - 1)).cast(allocations.schema[name]).alias(name)
            for name, room, step in zip(order, rooms, steps, strict=True)
        )
    )
    start_ms = _START * unit_ms + earliest
    timed = unpacked.with_columns(start_ms=start_ms, end_ms=start_ms + _END * unit_ms)
    return timed.collect().rechunk()
