"""Frames as Parquet, block by block."""

from base64 import b64encode
from inspect import signature
from itertools import chain
from typing import BinaryIO, cast

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
from railcliques.transforms.stages.job import Frame, Unfinished

_ROW_GROUP_ROWS = 1 << 17
# Newer releases of PyArrow cut small pages unless told otherwise; older ones lack the option.
_LARGE_PAGES = (
    {"max_rows_per_page": _ROW_GROUP_ROWS}
    if "max_rows_per_page" in signature(pq.ParquetWriter).parameters
    else {}
)
_IN_ORDER = ("clique_id", "constraint_id", "first_clique_id", "resource", "train")
"""Columns whose extremes let a reader skip blocks. Finding those of others only takes time."""


def write_table(frame: Frame, sink: BinaryIO) -> None:
    # Ids and times differ little from row to row. Storing the differences halves both the
    # file and the time to write it; Polars reads this encoding, but cannot write it.
    _write(frame, sink, "DELTA_BINARY_PACKED", _IN_ORDER, compression="zstd", compression_level=1)


def write_quickly(frame: Frame, sink: BinaryIO) -> None:
    _write(frame, sink, "PLAIN", (), compression="lz4")


def _write(
    frame: Frame, sink: BinaryIO, integer_encoding: str, ordered: tuple[str, ...], **options: object
) -> None:
    rows = frame if isinstance(frame, Unfinished) else Unfinished(frame, finish=lambda rows: rows)
    blocks = (_as_arrow(block, rows) for block in rows.blocks(_ROW_GROUP_ROWS))
    first = next(blocks)
    integers = [field.name for field in first.schema if pa.types.is_integer(field.type)]
    with pq.ParquetWriter(
        sink,
        first.schema,
        column_encoding=dict.fromkeys(integers, integer_encoding),
        use_dictionary=[name for name in first.column_names if name not in integers],
        write_statistics=[first.column_names[0], *ordered] if ordered else False,
        write_batch_size=1 << 14,
        store_schema=False,
        **_LARGE_PAGES,
        **options,
    ) as writer:
        # Readers take the types from here, and must get plain texts where we wrote dictionaries.
        plain = pa.schema(
            field.with_type(pa.large_string()) if field.name in rows.dictionaries else field
            for field in first.schema
        )
        writer.add_key_value_metadata({"ARROW:schema": b64encode(plain.serialize())})
        for block in chain([first], blocks):
            writer.write_table(block)


def _as_arrow(block: pl.DataFrame, whole: Unfinished) -> pa.Table:
    table = block.to_arrow()
    for name, texts in whole.dictionaries.items():
        coded = _with_own_dictionary(block[name], texts)
        table = table.set_column(block.get_column_index(name), name, coded)
    return table


def _with_own_dictionary(positions: pl.Series, texts: pl.Series) -> pa.DictionaryArray:
    """With only the range of texts that a block uses, since each block stores its dictionary."""
    first, last = (cast(int, end or 0) for end in (positions.min(), positions.max()))
    own, positions = texts[first : last + 1], positions - first
    if own.has_nulls():  # Parquet wants a null among the positions, and not among the texts
        positions = pl.Series(range(len(own)), dtype=pl.Int32).set(own.is_null(), None)[positions]
        own = own.fill_null("")
    return pa.DictionaryArray.from_arrays(positions.to_arrow(), own.to_arrow(), safe=False)
