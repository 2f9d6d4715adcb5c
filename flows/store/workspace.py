"""The frames of a run in progress, as files. Parquet is written block by block."""

import io
import os
import re
from base64 import b64encode
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import BinaryIO, cast

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
from railcliques.flows.store.locations import is_remote, locate, temporary_beside
from railcliques.transforms.stages.job import Frame, Unfinished, finished

_READ = ("ingest/", "chunks/")
_ROW_GROUP_ROWS = 1 << 17
_IN_ORDER = ("clique_id", "constraint_id", "first_clique_id", "resource", "train")
"""Columns whose extremes let a reader skip blocks. Finding those of others only takes time."""


@dataclass(frozen=True)
class FolderWorkspace:
    """Only a path, so it travels to any worker. A file appears whole or not at all."""

    root: str
    is_lasting = True

    def write(self, name: str, frame: Frame) -> None:
        path = self._path(name)
        if is_remote(path):
            buffer = io.BytesIO()
            _encode(name, frame, buffer)
            path.write_bytes(buffer.getvalue())
            return
        path.parent.mkdir(parents=True, exist_ok=True)
        # Outside `tables/`, where a killed writer's leftover would be published.
        temporary = temporary_beside(locate(self.root) / "frame")
        with _as_os_errors(path), pa.OSFile(str(temporary), "wb") as file:
            _encode(name, frame, file)
        temporary.replace(path)

    def read(self, name: str, columns: Sequence[str] | None = None) -> pl.DataFrame:
        path = self._path(name)
        if path.suffix == ".arrow":
            content = path.read_bytes() if is_remote(path) else pa.memory_map(str(path))
            table = pa.ipc.open_file(content).read_all()
            return pl.DataFrame(table.select(columns) if columns else table)
        source = io.BytesIO(path.read_bytes()) if is_remote(path) else path
        with _as_os_errors(path):
            scan = pl.scan_parquet(source, glob=False, hive_partitioning=False)
            return scan.select(columns or pl.all()).collect(engine="in-memory")

    def release(self, name: str) -> None:
        """The file stays until the run ends."""

    def _path(self, name: str) -> Path:
        is_parquet = name.startswith(("tables/", *_READ))
        return locate(self.root) / f"{name}.{'parquet' if is_parquet else 'arrow'}"


def _encode(name: str, frame: Frame, sink: BinaryIO) -> None:
    if name.startswith("tables/"):
        # Ids and times differ little from row to row. Storing the differences halves both the
        # file and the time to write it; Polars reads this encoding, but cannot write it.
        _write_parquet(
            frame, sink, "DELTA_BINARY_PACKED", _IN_ORDER, compression="zstd", compression_level=1
        )
    elif name.startswith(_READ):
        _write_parquet(frame, sink, "PLAIN", (), compression="lz4")
    else:
        # One batch, so that reading maps the file and copies nothing.
        table = finished(frame).rechunk().to_arrow(compat_level=pl.CompatLevel.newest())
        with pa.ipc.new_file(sink, table.schema) as file:
            file.write_table(table)


@contextmanager
def _as_os_errors(path: Path) -> Iterator[None]:
    """Polars puts the system's error number in its message; retries need it as a number."""
    try:
        yield
    except (OSError, pl.exceptions.PolarsError) as error:
        if match := re.search(r"os error (\d+)", str(error)):
            raise OSError(int(match[1]), os.strerror(int(match[1])), str(path)) from error
        raise


def _write_parquet(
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
    return pa.DictionaryArray.from_arrays(positions.to_arrow(), own.to_arrow(), safe=False)
