"""Run one stage on one piece: at most once, and again after a passing fault."""

import errno
import logging
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass, field
from functools import cache
from typing import Any, TypeVar, get_type_hints

from pydantic import TypeAdapter
from railcliques.flows.store.locations import locate, storage_faults, write_whole
from railcliques.transforms.core.errors import ComeBackLaterError, NotSoonError
from railcliques.transforms.stages.job import Job, pieces_at_once
from railcliques.transforms.stages.tally import Piece, Result

log = logging.getLogger("railcliques")

RETRY_DELAYS_S = (1.0, 5.0, 20.0)
DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_LASTING = (
    PermissionError,
    FileNotFoundError,
    NotADirectoryError,
    IsADirectoryError,
    FileExistsError,
    NotSoonError,
)
_QUIET_FOR_S = 1.5
_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Step:
    """A stage on one piece. It holds paths and counts, never frames."""

    stage: Callable[[Job, Any], Any]
    job: Job
    piece: Any
    name: str
    checkpoint: str
    follows_stored_work: bool
    """Whether the stages before it have their frames stored, and their checkpoints."""

    @property
    def may_vouch(self) -> bool:
        """Or else its checkpoint would vouch for frames that a crash loses."""
        return self.follows_stored_work and self.job.work.is_lasting


Executor = Callable[[Sequence[Step]], Iterable[str]]
"""Yields `perform(step)` for each step, in order."""


def perform(step: Step) -> str:
    """The stage's result as JSON, which is also its checkpoint."""

    def attempt() -> str:
        result = _adapter(step.stage).dump_json(step.stage(step.job, step.piece))
        if step.may_vouch:
            write_whole(locate(step.checkpoint), result, is_durable=False)
        return result.decode()

    return retrying(attempt, step.name)


def execute_here(steps: Sequence[Step]) -> Iterator[str]:
    """The `Executor` without Prefect."""
    return several_at_once(perform, steps)


def several_at_once(action: Callable[[Step], _Value], steps: Sequence[Step]) -> Generator[_Value]:
    """The results in order, of as many steps at once as their stage has memory for."""
    at_once = pieces_at_once(steps[0].stage) if len(steps) > 1 else 1
    if at_once == 1:
        yield from map(action, steps)
        return
    pool = ThreadPoolExecutor(at_once)
    try:
        futures = [pool.submit(copy_context().run, action, step) for step in steps]
        yield from (future.result() for future in futures)
    finally:
        # Those that have begun must end before a failure clears the folder that they write to.
        pool.shutdown(cancel_futures=True)


def retrying(action: Callable[[], _Value], what: str) -> _Value:
    for delay_s in RETRY_DELAYS_S:
        try:
            return action()
        except storage_faults() as error:
            has_no_room = getattr(error, "errno", None) in (*DISK_FULL, errno.EROFS)
            if has_no_room or isinstance(error, _LASTING):
                raise
            wait_s = max(delay_s, error.wait_s if isinstance(error, ComeBackLaterError) else 0)
            log.warning("%s: %s. Trying again in %g s.", what, error, wait_s)
            time.sleep(wait_s)
    return action()


@dataclass
class StepRunner:
    """The pipeline's runner. It skips what a dead run finished, keeps time and shows progress."""

    execute: Executor
    checkpoints: str
    timings_s: dict[str, float] = field(default_factory=dict)
    resumed: int = 0
    _unvouched: dict[str, str] = field(default_factory=dict)
    """By checkpoint, the results of the steps whose frames may not all be stored."""
    _began: float = field(default_factory=time.monotonic)

    def __call__(
        self, stage: Callable[[Job, Piece], Result], job: Job, pieces: Sequence[Piece]
    ) -> list[Result]:
        if not pieces:
            return []
        began, name = time.monotonic(), stage.__name__
        steps = [self._step(stage, job, piece, index) for index, piece in enumerate(pieces)]
        if job.work.is_lasting:
            retrying(self._vouch_for_earlier_steps, name)
        finished = ((step, locate(step.checkpoint)) for step in steps)
        results = {step.name: path.read_text("utf-8") for step, path in finished if path.exists()}
        self.resumed += len(results)
        pending = [step for step in steps if step.name not in results]
        self._show(name, len(results), len(steps))
        for step, result in zip(pending, self.execute(pending), strict=True):
            results[step.name] = result
            if not step.may_vouch:
                self._unvouched[step.checkpoint] = result
            if len(results) < len(steps):
                self._show(name, len(results), len(steps))
        self.timings_s[name] = round(time.monotonic() - began, 3)
        return [_adapter(stage).validate_json(results[step.name]) for step in steps]

    def _step(self, stage: Callable[[Job, Any], Any], job: Job, piece: object, index: int) -> Step:
        name = f"{stage.__name__}-{index}"
        return Step(stage, job, piece, name, f"{self.checkpoints}/{name}.json", job.work.is_lasting)

    def _vouch_for_earlier_steps(self) -> None:
        """Before any later one has a checkpoint, since a step done again may code names anew."""
        for checkpoint, result in self._unvouched.items():
            write_whole(locate(checkpoint), result.encode(), is_durable=False)
        self._unvouched.clear()

    def _show(self, name: str, done: int, count: int) -> None:
        elapsed_s = time.monotonic() - self._began
        level = logging.INFO if elapsed_s > _QUIET_FOR_S else logging.DEBUG
        share = f" ({done} of {count} done)" if count > 1 else ""
        log.log(level, "[%5.1f s] %s%s", elapsed_s, name.replace("_", " "), share)


@cache
def _adapter(stage: Callable[..., Any]) -> TypeAdapter[Any]:
    return TypeAdapter(get_type_hints(stage)["return"])
