"""`timetable`."""

import json
import logging
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from railcliques.flows.api.given import check_tables, checked_target, inputs_of, refuse_other_table
from railcliques.flows.cli.terminal import Answer
from railcliques.flows.store.feeds import write_feed
from railcliques.flows.store.locations import replacing, sha256_of
from railcliques.flows.store.published import Run, open_run
from railcliques.transforms.core.errors import InputError, counted, first_few
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.readers.archives import members
from railcliques.transforms.readers.documents import load
from railcliques.transforms.readers.sbb import frames, reader
from railcliques.transforms.readers.sbb.documents import Instance
from railcliques.transforms.results.conflicts import check
from railcliques.transforms.results.names import Names
from railcliques.transforms.results.selection import one_for_each_train
from railcliques.transforms.results.writers.selection import solution_document, timetable_table

log = logging.getLogger("railcliques")


def timetable(arguments: Namespace) -> Answer:
    run = open_run(arguments.out)
    inputs = inputs_of(run, vars(arguments))
    path = checked_target(arguments.file, ".csv", ".zip", ".json", inputs=inputs)
    if arguments.source and path.suffix.lower() != ".zip":
        raise InputError("--source serves a GTFS feed only. Write a .zip file, or leave it out.")
    check_tables(run)
    real = run.without_auxiliaries()
    chosen = one_for_each_train(Path(arguments.selection), run.assignments)
    found, warnings = check(real, chosen), list[str]()
    with replacing(path) as temporary:
        if path.suffix.lower() == ".csv":
            calls = timetable_table(real, chosen)
            refuse_other_table(path, calls.columns)
            calls.write_csv(temporary, include_bom=True)
        elif path.suffix.lower() == ".json":
            document, warnings = solution_document(_with_instance(run), chosen)
            temporary.write_text(json.dumps(document, indent=1) + "\n", "utf-8")
        else:
            warnings = write_feed(run, real, chosen, temporary, arguments.source)

    if dropped := found.without_assignment:
        warnings.append(
            f"The selection drops {counted(len(dropped), 'train')}: "
            f"{first_few(map(Names(real).with_id, dropped))}."
        )
    if faults := found.fault_count:
        warnings.append(f"The selection has {counted(faults, 'fault')}; see `railcliques check`.")
    if "calls" in run and (others := chosen.join(run["calls"], on="train", how="anti")).height:
        warnings.append(f"Left out, as they have no calls: {first_few(others['train'])}.")
    for warning in warnings:
        log.warning("WARNING: %s", warning)
    data = {"path": str(path), "trains": len(chosen), "dropped": dropped, "warnings": warnings}
    return Answer(f"Wrote {counted(len(chosen), 'train')} to {path}", data)


def _with_instance(run: Run) -> Tables:
    """Early runs lack what a solution file needs of its instance, so that is read again."""
    files = [file for file in run.manifest.inputs if file.format == reader.FORMAT.name]
    if "instances" in run or not files or len(files) < len(run.manifest.inputs):
        return run
    for file in files:
        path = Path(file.path)
        if not path.is_file() or sha256_of(path) != file.sha256:
            raise InputError(
                f"An earlier release made this run, so its solution file needs {path}, which is "
                "gone or has changed. Put it back, or run the instance again."
            )
    [(path, *_), *others] = reader.group([Path(file.path) for file in files])
    if others:
        return run
    facts = frames.solution_facts(load(members(path)[0], Instance, Settings()))
    return replace(run, scans=run.scans | {name: rows.lazy() for name, rows in facts.items()})
