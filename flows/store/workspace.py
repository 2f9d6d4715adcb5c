"""The frames of a run in progress, as files."""

import io
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import polars as pl
import pyarrow as pa
from railcliques.flows.store.locations import begin_flushing, is_remote, locate, temporary_beside
from railcliques.flows.store.parquet import write_quickly, write_table
from railcliques.transforms.stages.job import Frame, finished

_READ = ("ingest/", "chunks/")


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
            if name.startswith("tables/"):
                begin_flushing(file.fileno())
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
        write_table(frame, sink)
    elif name.startswith(_READ):
        write_quickly(frame, sink)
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
