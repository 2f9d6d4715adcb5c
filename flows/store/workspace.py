"""The frames of a run in progress, as files."""

import io
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from inspect import signature
from itertools import chain
from pathlib import Path
from typing import BinaryIO

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
from railcliques.flows.store.locations import is_remote, locate, temporary_beside
from railcliques.transforms.stages.job import Frame, Unfinished, finished

_ROW_GROUP_ROWS = 1 << 17
# Newer releases of PyArrow cut small pages unless told otherwise; older ones lack the option.
_LARGE_PAGES = (
    {"max_rows_per_page": _ROW_GROUP_ROWS}
    if "max_rows_per_page" in signature(pq.ParquetWriter).parameters
    else {}
)


@dataclass(frozen=True)
class FolderWorkspace:
    """Only a path, so it travels to any worker. A file appears whole or not at all."""

    root: str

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
            return scan.select(columns or pl.all()).collect()

    def _path(self, name: str) -> Path:
        is_parquet = name.startswith(("tables/", "ingest/"))
        return locate(self.root) / f"{name}.{'parquet' if is_parquet else 'arrow'}"


def _encode(name: str, frame: Frame, sink: BinaryIO) -> None:
    if name.startswith("tables/"):
        # Ids and times differ little from row to row. Storing the differences halves both the
        # file and the time to write it; Polars reads this encoding, but cannot write it.
        _write_parquet(frame, sink, "DELTA_BINARY_PACKED", compression="zstd", compression_level=1)
    elif name.startswith("ingest/"):
        _write_parquet(frame, sink, "PLAIN", compression="lz4", write_statistics=False)
    else:
        # One batch, so that reading maps the file and copies nothing.
        table = finished(frame).rechunk().to_arrow(compat_level=pl.CompatLevel.newest())
        with pa.ipc.new_file(sink, table.schema) as file:
            file.write_table(table)


def _write_parquet(frame: Frame, sink: BinaryIO, integer_encoding: str, **options: object) -> None:
    rows = frame if isinstance(frame, Unfinished) else Unfinished(frame, finish=lambda rows: rows)
    blocks = (block.to_arrow() for block in rows.blocks(_ROW_GROUP_ROWS))
    first = next(blocks)
    integers = [field.name for field in first.schema if pa.types.is_integer(field.type)]
    with pq.ParquetWriter(
        sink,
        first.schema,
        column_encoding=dict.fromkeys(integers, integer_encoding),
        use_dictionary=[name for name in first.column_names if name not in integers],
        write_batch_size=1 << 14,
        **_LARGE_PAGES,
        **options,
    ) as writer:
        for block in chain([first], blocks):
            writer.write_table(block)


@contextmanager
def _as_os_errors(path: Path) -> Iterator[None]:
    """Polars puts the system's error number in its message; retries need it as a number."""
    try:
        yield
    except (OSError, pl.exceptions.PolarsError) as error:
        if match := re.search(r"os error (\d+)", str(error)):
            raise OSError(int(match[1]), os.strerror(int(match[1])), str(path)) from error
        raise
