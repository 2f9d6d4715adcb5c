"""SBB challenge files: an instance with its solutions, or alone for its best routes."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import polars as pl

from railcliques.transforms import schemas
from railcliques.transforms.batch import Batch, Remarks
from railcliques.transforms.candidates.routes import Step, best_runs, objective
from railcliques.transforms.errors import InputError, counted, first_few
from railcliques.transforms.readers.archives import members
from railcliques.transforms.readers.format import Export, Format
from railcliques.transforms.readers.sbb.documents import Instance, Solution, load
from railcliques.transforms.readers.sbb.graph import route_graph
from railcliques.transforms.readers.text import TextFile, glimpse
from railcliques.transforms.settings import Settings

_Runs = dict[tuple[str, str], list[Step]]
_KEYS = r'"(service_intentions|route_paths|release_time|train_runs|problem_instance_hash)"\s*:'
_CONNECTIONS = "Connections between trains are not modelled."


def recognises(path: Path) -> bool:
    if not path.is_file() or len(found := members(path)) != 1:
        return False
    head = glimpse(found[0])
    return head.lstrip().startswith("{") and re.search(_KEYS, head) is not None


def group(paths: Sequence[Path]) -> list[Export]:
    """Each instance, followed by the solutions that name its hash."""
    texts = {path: TextFile(members(path)[0], Settings()).read() for path in paths}
    solutions = [p for p in paths if re.search(r'"(train_runs|problem_instance_hash)"', texts[p])]
    exports = {path: [path] for path in paths if path not in solutions}
    if not exports:
        raise InputError(f"{paths[0]} is an SBB solution. Pass its instance file too.")
    for path in solutions:
        wanted = _hash(texts[path], "problem_instance_hash")
        # With one instance, `read` can say more about a mismatch.
        owners = [p for p in exports if len(exports) == 1 or _hash(texts[p], "hash") == wanted]
        if len(owners) != 1:
            raise InputError(
                f"{path} solves the instance with hash {wanted}, which {len(owners)} of the "
                "inputs have. Pass exactly one."
            )
        exports[owners[0]].append(path)
    return [tuple(export) for export in exports.values()]


def read(export: Export, settings: Settings, _batch_rows: int) -> Iterator[Batch]:
    source, solutions = str(export[0]), export[1:]
    instance = load(export[0], Instance, settings)
    _check_references(instance, source)
    planned: _Runs = {}
    for path in solutions:
        name = schemas.PLANNED if len(solutions) == 1 else path.stem
        planned |= _solved_runs(instance, load(path, Solution, settings), name, str(path))

    routed: _Runs = {}
    if count := settings.routes or (0 if solutions else 1):
        routes = {route.id: route for route in instance.routes}
        for train in instance.service_intentions:
            needs = sorted(train.section_requirements, key=lambda need: need.sequence_number)
            best = best_runs(train.id, needs, route_graph(routes[train.route]), count, source)
            for rank, steps in enumerate(best, 1):
                routed[train.id, f"route {rank}"] = steps

    runs = planned | routed
    if lacking := {t.id for t in instance.service_intentions} - {train for train, _ in runs}:
        raise InputError(
            f"{solutions[0]}: no run for {counted(len(lacking), 'train')}: "
            f"{first_few(sorted(lacking))}. Add them, or pass --routes to route every train."
        )
    following = sum(bool(resource.following_allowed) for resource in instance.resources)
    yield Batch(
        source,
        _allocations(runs, instance),
        side_tables={
            "runs": _departures(runs),
            "routes": _routes(runs, instance),
            "limits": _limits(routed),
        },
        remarks=Remarks(
            [_CONNECTIONS],
            [f"{source}: {following} resources allow following; each holds one train here."]
            * bool(following),
        ),
    )


def _hash(text: str, key: str) -> str | None:
    return match[1] if (match := re.search(rf'"{key}"\s*:\s*"?([^\s",}}]+)', text)) else None


def _check_references(instance: Instance, source: str) -> None:
    def refuse(names: set[str], fault: str) -> None:
        if names:
            raise InputError(
                f"{source}: {fault}: {first_few(sorted(names))}. Correct the instance."
            )

    sections = [(r.id, s) for r in instance.routes for p in r.route_paths for s in p.route_sections]
    used = {held.resource for _, s in sections for held in s.resource_occupations or []}
    refuse(used - {resource.id for resource in instance.resources}, "resources are not declared")
    wanted = {train.route for train in instance.service_intentions}
    refuse(wanted - {route.id for route in instance.routes}, "routes are not declared")
    ids = Counter(f"train {train.id}" for train in instance.service_intentions)
    ids.update(f"resource {resource.id}" for resource in instance.resources)
    ids.update(f"section {route}#{section.sequence_number}" for route, section in sections)
    refuse({name for name, count in ids.items() if count > 1}, "ids stand twice")


def _solved_runs(instance: Instance, solution: Solution, name: str, source: str) -> _Runs:
    if None not in (hashes := {instance.hash, solution.problem_instance_hash}) and len(hashes) > 1:
        raise InputError(
            f"{source} solves the instance with hash {solution.problem_instance_hash}, but the "
            f"instance given has {instance.hash}. Pass the matching pair."
        )
    trains = {train.id: train for train in instance.service_intentions}
    sections = {
        f"{route.id}#{section.sequence_number}": section
        for route in instance.routes
        for path in route.route_paths
        for section in path.route_sections
    }
    runs: _Runs = {}
    for run in solution.train_runs:
        train = run.service_intention_id
        if train not in trains or (train, name) in runs:
            raise InputError(f"{source}: train {train} is unknown or has two runs. Remove the run.")
        requirements = {r.section_marker: r for r in trains[train].section_requirements}
        steps = runs[train, name] = []
        for at in sorted(run.train_run_sections, key=lambda section: section.sequence_number):
            place = f"{source}: train {train}, section {at.route_section_id!r}"
            is_own = at.route_section_id.rpartition("#")[0] == trains[train].route
            if not is_own or at.route_section_id not in sections:
                raise InputError(f"{place}: the train's route has no such section. Correct the id.")
            if at.exit_time < at.entry_time:
                raise InputError(
                    f"{place}: the exit is before the entry. Past midnight, write 24:05."
                )
            requirement = requirements.get(at.section_requirement or "")
            steps.append(
                Step(sections[at.route_section_id], at.entry_time, at.exit_time, requirement)
            )
    return runs


def _allocations(runs: _Runs, instance: Instance) -> pl.DataFrame:
    """A section holds its resources from entry until exit plus their release time."""
    release_ms = {resource.id: resource.release_time for resource in instance.resources}
    route_of = {train.id: train.route for train in instance.service_intentions}
    occupations = {
        (route.id, section.sequence_number): section.resource_occupations or []
        for route in instance.routes
        for path in route.route_paths
        for section in path.route_sections
    }
    costs = {key: objective(steps) for key, steps in runs.items()}
    rows = [
        (
            held.resource,
            *key,
            step.entry_ms,
            step.exit_ms + release_ms[held.resource],
            costs[key],
            None,
            None,
        )
        for key, steps in runs.items()
        for step in steps
        for held in occupations[route_of[key[0]], step.section.sequence_number]
    ]
    return pl.DataFrame(rows, schemas.READ_ALLOCATIONS, orient="row")


def _departures(runs: _Runs) -> pl.DataFrame:
    # The first run of a train is its plan.
    first = {train: steps[0].entry_ms for (train, _), steps in reversed(runs.items())}
    rows = [(train, None, entry_ms) for train, entry_ms in first.items()]
    return pl.DataFrame(rows, schemas.READ_RUNS, orient="row")


def _routes(runs: _Runs, instance: Instance) -> pl.DataFrame:
    route_of = {train.id: train.route for train in instance.service_intentions}
    rows = [
        (
            *key,
            sequence,
            f"{route_of[key[0]]}#{step.section.sequence_number}",
            step.entry_ms,
            step.exit_ms,
        )
        for key, steps in runs.items()
        for sequence, step in enumerate(steps, 1)
    ]
    return pl.DataFrame(rows, schemas.READ_ROUTES, orient="row")


def _limits(runs: _Runs) -> pl.DataFrame:
    rows = []
    for key, steps in runs.items():
        for _, entry_ms, exit_ms, need in steps:
            if need is None:
                continue
            for time_ms, earliest, latest, weight in (
                (entry_ms, need.entry_earliest, need.entry_latest, need.entry_delay_weight),
                (exit_ms, need.exit_earliest, need.exit_latest, need.exit_delay_weight),
            ):
                if earliest is not None:
                    rows.append((*key, True, time_ms - earliest, 0.0))
                if latest is not None:
                    rows.append((*key, False, latest - time_ms, weight or 0.0))
    return pl.DataFrame(rows, schemas.READ_LIMITS, orient="row")


FORMAT = Format("sbb", "allow", recognises, read, ["routes"], group=group)
