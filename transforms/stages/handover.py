"""Hand frames from stage to stage in memory, where the network fits."""

from collections.abc import Sequence
from threading import Lock

import polars as pl
from railcliques.transforms.core.frames import picked
from railcliques.transforms.stages.job import Frame, Workspace, finished


class HeldWorkspace:
    """Holds scratch frames up to `room_bytes`. Any more, and the tables, go to `stored`."""

    is_lasting = False

    def __init__(self, stored: Workspace, room_bytes: int) -> None:
        self._stored, self._room_bytes = stored, room_bytes
        self._held: dict[str, tuple[pl.DataFrame, int]] = {}
        """Each frame with its bytes."""
        self._lock = Lock()

    def write(self, name: str, frame: Frame) -> None:
        if name.startswith("tables/") or not self._hold(name, finished(frame)):
            self._stored.write(name, frame)

    def read(self, name: str, columns: Sequence[str] | None = None) -> pl.DataFrame:
        if name not in self._held:
            return self._stored.read(name, columns)
        frame, _ = self._held[name]
        return picked(frame, columns or frame.columns)

    def release(self, name: str) -> None:
        with self._lock:
            _, size = self._held.pop(name, (None, 0))
            self._room_bytes += size

    def _hold(self, name: str, frame: pl.DataFrame) -> bool:
        self.release(name)  # a step that is tried again writes its frames again
        size = int(frame.estimated_size())
        with self._lock:
            if size > self._room_bytes:
                return False
            self._room_bytes -= size
        self._held[name] = frame.rechunk(), size
        return True
