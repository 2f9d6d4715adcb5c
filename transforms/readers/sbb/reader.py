"""An SBB instance and its solutions as allocations."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import polars as pl
from railcliques.transforms.candidates.paths.steps import SEARCHED
from railcliques.transforms.core import schemas
from railcliques.transforms.core.batch import Batch
from railcliques.transforms.core.clock import Clock
from railcliques.transforms.core.errors import InputError, counted, first_few
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.readers.archives import members
from railcliques.transforms.readers.documents import load
from railcliques.transforms.readers.format import Export, Format
from railcliques.transforms.readers.sbb import frames
from railcliques.transforms.readers.sbb.documents import Instance, Solution
from railcliques.transforms.readers.sbb.routes import Paths, Step, best_journeys
from railcliques.transforms.readers.text import TextFile, glimpse

_KEYS = r'"(service_intentions|route_paths|release_time|train_runs|problem_instance_hash)"\s*:'


def recognises(path: Path) -> bool:
    if len(found := members(path)) != 1:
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
    instance = load(members(export[0])[0], Instance, settings)
    _check_references(instance, source)
    planned: frames.Journeys = {}
    for path, name in zip(solutions, _solution_names(solutions), strict=True):
        solution = load(members(path)[0], Solution, settings)
        planned |= _solved_journeys(instance, solution, name, str(path))

    routed: frames.Journeys = {}
    if count := settings.routes or (0 if solutions else 1):
        for train, route in instance.trains_with_routes():
            best = best_journeys(Paths(train, route, source), count, source)
            routed |= {(train.id, f"route {rank}"): steps for rank, steps in enumerate(best, 1)}

    journeys = planned | routed
    if lacking := {t.id for t in instance.service_intentions} - {train for train, _ in journeys}:
        raise InputError(
            f"{solutions[0]}: no run for {counted(len(lacking), 'train')}: "
            f"{first_few(sorted(lacking))}. Add them, or pass --routes to route every train.",
            settings=["routes"],
        )
    remarks = Remarks()
    links = frames.connections(instance, journeys, source, remarks)
    side_tables = frames.of_journeys(instance, planned, routed, links)
    side_tables |= frames.solution_facts(instance)
    if settings.closures:
        declared = pl.Series("resource", [each.id for each in instance.resources], pl.String)
        side_tables["idle_resources"] = schemas.padded(declared.to_frame(), schemas.NAMED_RESOURCES)
    if settings.waits is not None:
        side_tables |= frames.as_steps(instance, journeys, settings.waits_ms, source)._asdict()
    if following := sum(bool(resource.following_allowed) for resource in instance.resources):
        remarks.warn(
            "unmodelled_rule",
            f"{source}: {following} resources allow following; each holds one train here.",
        )
    broken = side_tables["limits"].filter(pl.col("weight").is_null(), pl.col("slack_ms") < 0)
    if len(early := broken["train"].unique().sort()):
        remarks.warn(
            "broken_plan",
            f"{source}: the solution has trains before an earliest time: {first_few(early)}.",
        )
    yield Batch(source, side_tables.pop("allocations"), Clock(), side_tables, remarks)


def _solution_names(paths: Sequence[Path]) -> list[str]:
    """Each file's stem, with as much of its folders and suffix as tells it from the others."""
    if len(paths) <= 1:
        return [schemas.PLANNED] * len(paths)
    top = os.path.commonpath([path.resolve().parent for path in paths])
    below = {path: path.resolve().relative_to(top) for path in paths}
    stems = Counter(path.stem for path in paths)
    bare = Counter(relative.with_suffix("") for relative in below.values())

    def name(path: Path) -> str:
        is_reserved = re.fullmatch(rf"(route|{SEARCHED}) \d+", path.stem)
        if is_reserved or bare[below[path].with_suffix("")] > 1:
            return str(below[path])
        return path.stem if stems[path.stem] == 1 else str(below[path].with_suffix(""))

    return [name(path) for path in paths]


def _hash(text: str, key: str) -> str | None:
    return match[1] if (match := re.search(rf'"{key}"\s*:\s*"?([^\s",}}]+)', text)) else None


def _check_references(instance: Instance, source: str) -> None:
    def refuse(names: set[str], fault: str) -> None:
        if names:
            listed = first_few(sorted(names))
            raise InputError(f"{source}: {fault}: {listed}. Correct the instance.")

    sections = [(route.id, section) for route in instance.routes for section in route.sections]
    used = {resource for _, section in sections for resource in section.resources}
    refuse(used - {resource.id for resource in instance.resources}, "resources are not declared")
    wanted = {train.route for train in instance.service_intentions}
    refuse(wanted - {route.id for route in instance.routes}, "routes are not declared")
    needs = instance.requirements()
    onward = {c.onto_service_intention for _, need in needs for c in need.connections or [] if c}
    refuse(onward - {train for train, _ in needs}, "connections lead to trains that it lacks")
    ids = Counter(f"train {train.id}" for train in instance.service_intentions)
    ids.update(f"route {route.id}" for route in instance.routes)
    # A solution and a connection name a requirement by its marker alone.
    ids.update(f"marker {need.section_marker} of train {train}" for train, need in needs)
    ids.update(f"requirement {need.sequence_number} of train {train}" for train, need in needs)
    ids.update(f"resource {resource.id}" for resource in instance.resources)
    ids.update(f"section {route}#{section.sequence_number}" for route, section in sections)
    refuse({name for name, count in ids.items() if count > 1}, "ids stand twice")


def _solved_journeys(
    instance: Instance, solution: Solution, name: str, source: str
) -> frames.Journeys:
    if None not in (hashes := {instance.hash, solution.problem_instance_hash}) and len(hashes) > 1:
        raise InputError(
            f"{source} solves the instance with hash {solution.problem_instance_hash}, but the "
            f"instance given has {instance.hash}. Pass the matching pair."
        )
    trains = {train.id: train for train in instance.service_intentions}
    sections = {f"{r.id}#{s.sequence_number}": s for r in instance.routes for s in r.sections}
    journeys: frames.Journeys = {}
    for run in solution.train_runs:
        train = run.service_intention_id
        if train not in trains or (train, name) in journeys:
            raise InputError(f"{source}: train {train} is unknown or has two runs. Remove the run.")
        requirements = {r.section_marker: r for r in trains[train].section_requirements}
        steps = journeys[train, name] = []
        for at in sorted(run.train_run_sections, key=lambda section: section.sequence_number):
            place = f"{source}: train {train}, section {at.route_section_id!r}"
            is_own = at.route_section_id.rpartition("#")[0] == trains[train].route
            if not is_own or at.route_section_id not in sections:
                raise InputError(f"{place}: the train's route has no such section. Correct the id.")
            if at.exit_time < at.entry_time:
                raise InputError(
                    f"{place}: the exit is before the entry. Past midnight, write 24:05."
                )
            need = requirements.get(at.section_requirement or "")
            steps.append(Step(sections[at.route_section_id], at.entry_time, at.exit_time, need))
    return journeys


FORMAT = Format(
    "sbb",
    recognises,
    read,
    ["routes", "waits", "effort"],
    group=group,
    telling_names=slice(1, None),
)
