"""The frames of a run in progress, as files."""

import io
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import polars as pl
import pyarrow as pa

from railcliques.flows.store.locations import is_remote, locate, temporary_beside
from railcliques.transforms.stages.job import Frame


@dataclass(frozen=True)
class FolderWorkspace:
    """Only a path, so it travels to any worker. A file appears whole or not at all."""

    root: str

    @property
    def folder(self) -> Path:
        return locate(self.root)

    def write(self, name: str, frame: Frame) -> None:
        path = self._path(name)
        if is_remote(path):
            buffer = io.BytesIO()
            _encode(name, frame, buffer)
            path.write_bytes(buffer.getvalue())
            return
        path.parent.mkdir(parents=True, exist_ok=True)
        # Outside `tables/`, where a killed writer's leftover would be published.
        temporary = temporary_beside(self.folder / "frame")
        with _as_os_errors(path):
            _encode(name, frame, temporary)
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
        return self.folder / f"{name}.{'parquet' if is_parquet else 'arrow'}"


def _encode(name: str, frame: Frame, target: Path | io.BytesIO) -> None:
    if name.startswith("tables/"):
        frame.lazy().sink_parquet(target, compression="zstd", compression_level=1)
    elif name.startswith("ingest/"):
        frame.lazy().sink_parquet(target, compression="lz4", statistics=False)
    else:
        # One batch, so that reading maps the file and copies nothing.
        table = (
            (frame if isinstance(frame, pl.DataFrame) else frame.collect())
            .rechunk()
            .to_arrow(compat_level=pl.CompatLevel.newest())
        )
        with pa.ipc.new_file(
            str(target) if isinstance(target, Path) else target, table.schema
        ) as file:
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
