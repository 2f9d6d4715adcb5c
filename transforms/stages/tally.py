"""Running stages, and adding up what they report."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol, TypeVar

from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.stages.handover import HeldWorkspace
from railcliques.transforms.stages.job import Job

Piece = TypeVar("Piece")
Result = TypeVar("Result")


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
