"""Steps as Prefect tasks, named by what they work on and joined to the stage before."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from pathlib import PurePosixPath
from typing import Any

from prefect import Task, task
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State
from prefect.states import Completed
from railcliques.flows.inputs.stock import Delivery
from railcliques.flows.orchestration.history import failed
from railcliques.flows.orchestration.steps import Step, perform, several_at_once
from railcliques.flows.store.locations import expected_faults
from railcliques.transforms.core.errors import first_few
from railcliques.transforms.stages.exports import Timetable
from railcliques.transforms.stages.partitions import ChunkToScatter


@dataclass
class Tasks:
    """An executor, in this process."""

    last_stage: list[State[Any]] = field(default_factory=list)

    def __call__(self, steps: Sequence[Step]) -> Iterator[str]:
        before, finished = self.last_stage, list[State[Any]]()
        # Closed at a failure, so that no task still runs when its folder is cleared.
        with closing(self.launch(steps, before)) as states:
            for state in states:
                result = state.result()
                # Without its result, which the next stage's tasks would all carry to their workers.
                finished.append(Completed(data="done", state_details=state.state_details))
                self.last_stage = finished
                yield result

    def launch(self, steps: Sequence[Step], before: list[State[Any]]) -> Generator[State[Any]]:
        """Run each step as its task after those task runs, and yield the final states in order."""

        def final_state(step: Step) -> Any:
            return task_for(step)(partial(perform, step), wait_for=before, return_state=True)

        return several_at_once(final_state, steps)


@task(cache_policy=NO_CACHE, persist_result=False)
def _perform(step: Callable[[], str]) -> str | State[Any]:
    """Takes a callable, which Prefect and Dask pass on without taking it apart."""
    try:
        return step()
    except expected_faults() as error:
        return failed(error)


def task_for(step: Step) -> Task[..., Any]:
    stage, files = step.stage.__name__, [PurePosixPath(f).name for f in _files_of(step.piece)]
    name = f"{stage} {first_few(files, 2)}" if files else step.name
    # As a function, since Prefect would take braces in a file's name for a template.
    return _perform.with_options(name=stage, task_run_name=lambda: name)


def _files_of(piece: object) -> list[str]:
    match piece:
        case Delivery():
            return piece.places
        case ChunkToScatter():
            return [piece.chunk.source]
        case list():
            return [export.source for export in piece if isinstance(export, Timetable)]
    return []
