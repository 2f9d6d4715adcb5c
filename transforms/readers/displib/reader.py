"""A DISPLIB problem as steps. Its plan is its solution, or else each train's run alone."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import polars as pl
from railcliques.transforms.candidates.paths import runs
from railcliques.transforms.candidates.paths.steps import Steps
from railcliques.transforms.core import schemas, shapes
from railcliques.transforms.core.batch import Batch
from railcliques.transforms.core.clock import Clock
from railcliques.transforms.core.errors import InputError, first_few
from railcliques.transforms.core.messages import setting
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.readers.archives import members
from railcliques.transforms.readers.displib.documents import Problem, Solution
from railcliques.transforms.readers.displib.solutions import as_stays
from railcliques.transforms.readers.displib.steps import as_steps, check_graphs
from railcliques.transforms.readers.documents import load
from railcliques.transforms.readers.format import Export, Format, stem_of
from railcliques.transforms.readers.text import glimpse

_PROBLEM = r'"trains"\s*:\s*\[|"objective"\s*:\s*\['
_SOLUTION = r'("objective_value"\s*:[^,]*,\s*)?"events"\s*:\s*\['


def recognises(path: Path) -> bool:
    return _begins_like(path, _PROBLEM) or _begins_like(path, _SOLUTION)


def _begins_like(path: Path, pattern: str) -> bool:
    head = glimpse(found[0]) if len(found := members(path)) == 1 else ""
    return re.match(rf"[^\x21-\x7e]*\{{\s*({pattern})", head) is not None


def group(paths: Sequence[Path]) -> list[Export]:
    """Each problem, with the solution whose name begins like its own. One alone needs no name."""
    solutions = [path for path in paths if _begins_like(path, _SOLUTION)]
    exports = {path: [path] for path in paths if path not in solutions}
    for path in solutions:
        owners = [p for p in exports if len(exports) == 1 or path.name.startswith(stem_of(p))]
        if not owners:
            raise InputError(
                f"{path} is a DISPLIB solution. Pass its problem too, and among several problems "
                "begin the solution's name with that of its own."
            )
        export = exports[max(owners, key=lambda owner: len(stem_of(owner)))]
        if len(export) > 1:
            raise InputError(f"{export[1]} and {path} both solve {export[0]}. Pass one of them.")
        export.append(path)
    return [tuple(export) for export in exports.values()]


def read(export: Export, settings: Settings, _batch_rows: int) -> Iterator[Batch]:
    source = str(export[0])
    for name in ("shifts", "period"):
        if getattr(settings, name):
            raise InputError(
                f"{source}: a DISPLIB problem sets its own times, and its trains wait as needed. "
                + ("Leave out " + setting(name) + ".")
            )
    problem = load(members(export[0])[0], Problem, settings)
    check_graphs(problem, source)
    steps = as_steps(problem)
    if len(export) > 1:
        plan = as_stays(problem, load(members(export[1])[0], Solution, settings), str(export[1]))
    else:
        plan = _each_alone(steps, source)
    steps = steps.with_plan(plan)
    holds = runs.holds_of(steps, plan)
    begins = holds.group_by("train").agg(departure_ms=pl.col("start_ms").min())
    journeys = plan.select(pl.col("train").unique()).join(begins, on="train", how="left")
    sections = steps.steps.select("train", "section", train_id="train", operation="step")
    side_tables = {
        **steps._asdict(),
        "journeys": schemas.padded(journeys, schemas.READ_JOURNEYS),
        "costs": schemas.conform(plan.unique("train"), schemas.READ_COSTS),
        "routes": runs.side_tables_of(steps, plan)["routes"],
        "sections": schemas.padded(sections, schemas.SECTIONS),
        "instances": schemas.padded(pl.DataFrame({"format": [FORMAT.name]}), schemas.INSTANCES),
    }
    yield Batch(source, schemas.conform(holds, schemas.READ_ALLOCATIONS), Clock(), side_tables)


def _each_alone(steps: Steps, source: str) -> shapes.Stays:
    from railcliques.transforms.candidates.paths.beginning import alone

    plan = alone(steps, schemas.PLANNED)
    if stuck := sorted({*steps.steps["train"]} - {*plan["train"]}, key=int):
        raise InputError(
            f"{source}: even alone, no run keeps the start_ub of train {first_few(stuck)}. "
            "Correct the bounds."
        )
    return plan


FORMAT = Format("displib", recognises, read, ["effort"], group=group, telling_names=slice(0))
