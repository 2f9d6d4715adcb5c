"""Running stages: handing their frames on, and adding up what they report."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from threading import Lock
from typing import Protocol, TypeVar

import polars as pl
from railcliques.transforms.core.frames import picked
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.stages.job import Frame, Job, Workspace, finished

Piece = TypeVar("Piece")
Result = TypeVar("Result")
_ALWAYS_STORED = ("tables/", "ingest/")


@dataclass(frozen=True, kw_only=True)
class Done:
    """What a stage reports of one piece. A result may extend it with what the next stage needs."""

    row_counts: dict[str, int] = field(default_factory=dict)
    """By published table."""
    figures: dict[str, int] = field(default_factory=dict)
    """Other counts for the summary, by name."""
    remarks: Remarks = field(default_factory=Remarks)


class Runner(Protocol):
    """Runs a stage on each piece and returns the results in order: here, or as Prefect tasks."""

    def __call__(
        self, stage: Callable[[Job, Piece], Result], job: Job, pieces: Sequence[Piece]
    ) -> list[Result]: ...


def run_here(
    stage: Callable[[Job, Piece], Result], job: Job, pieces: Sequence[Piece]
) -> list[Result]:
    return [stage(job, piece) for piece in pieces]


class Tally:
    """Call it to run a stage. It keeps the sum of all that was `Done`."""

    def __init__(self, job: Job, runner: Runner) -> None:
        self.job, self._runner = job, runner
        self.row_counts, self.figures, self.remarks = Counter[str](), Counter[str](), Remarks()
        self._is_on_disk = job.work.is_lasting
        self._held: HeldWorkspace | None = None
        if self._is_on_disk and job.budget.is_one_process:
            self._held = HeldWorkspace(job.work, job.budget.memory_bytes // 4)
            self.job = replace(job, work=self._held)

    def go_on_in_memory(self, row_count: int) -> None:
        """If so many allocations fit. Half of the budget then holds frames, and half the pieces."""
        budget = self.job.budget
        if self._is_on_disk and budget.can_hold(row_count):
            half = budget.memory_bytes // 2
            # Also with Dask, so that either way of running can finish what the other began.
            self.job = replace(self.job, budget=replace(budget, memory_bytes=half))
            if self._held:
                self._held.settle(half)
        elif self._held:
            self._held.give_up()

    def __call__(self, stage: Callable[[Job, Piece], Result], piece: Piece) -> Result:
        return self.each(stage, [piece])[0]

    def each(self, stage: Callable[[Job, Piece], Result], pieces: Sequence[Piece]) -> list[Result]:
        results = self._runner(stage, self.job, pieces)
        for done in results:
            if isinstance(done, Done):
                self.row_counts.update(done.row_counts)
                self.figures.update(done.figures)
                self.remarks.add(done.remarks)
        return results


class HeldWorkspace:
    """Holds scratch frames up to `room_bytes`. The tables and the timetables go to `stored`.

    That takes a fifth off a run of ten million rows.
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
