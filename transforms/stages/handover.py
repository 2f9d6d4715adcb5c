"""Hand frames from stage to stage in memory, where the network fits.

That takes a fifth off a run of ten million rows.
"""

from collections.abc import Sequence
from threading import Lock

import polars as pl
from railcliques.transforms.core.frames import picked
from railcliques.transforms.stages.job import Frame, Workspace, finished

_ALWAYS_STORED = ("tables/", "ingest/")


class HeldWorkspace:
    """Holds scratch frames up to `room_bytes`. The tables and the timetables go to `stored`.

    At first it is on trial: one frame too many, and it stores them all, so that a large run can
    resume. After `settle` it stores only those for which it has no room.
    """

    def __init__(self, stored: Workspace, room_bytes: int) -> None:
        self._stored, self._room_bytes = stored, room_bytes
        self._held: dict[str, tuple[pl.DataFrame, int]] = {}
        """Each frame with its bytes."""
        self._held_bytes, self._is_on_trial = 0, True
        self._lock = Lock()

    @property
    def is_lasting(self) -> bool:
        return self._is_on_trial and not self._held

    def settle(self, room_bytes: int) -> None:
        self._is_on_trial, self._room_bytes = False, room_bytes

    def give_up(self) -> None:
        """The next frame will be one too many."""
        self._room_bytes = -1

    def write(self, name: str, frame: Frame) -> None:
        if name.startswith(_ALWAYS_STORED):
            self._stored.write(name, frame)
        elif not self._hold(name, whole := finished(frame)):
            if self._is_on_trial:
                self._store_all()
            self._stored.write(name, whole)

    def read(self, name: str, columns: Sequence[str] | None = None) -> pl.DataFrame:
        frame, _ = self._held.get(name, (None, 0))
        if frame is None:
            return self._stored.read(name, columns)
        return picked(frame, columns or frame.columns)

    def release(self, name: str) -> None:
        with self._lock:
            self._forget(name)

    def _store_all(self) -> None:
        with self._lock:
            self.give_up()
            for name, (frame, _) in [*self._held.items()]:
                self._stored.write(name, frame)
                self._forget(name)

    def _forget(self, name: str) -> None:
        _, size = self._held.pop(name, (None, 0))
        self._held_bytes -= size

    def _hold(self, name: str, frame: pl.DataFrame) -> bool:
        self.release(name)  # a step that is tried again writes its frames again
        size = int(frame.estimated_size())
        with self._lock:
            if self._held_bytes + size > self._room_bytes:
                return False
            self._held_bytes += size
        self._held[name] = frame.rechunk(), size
        return True
