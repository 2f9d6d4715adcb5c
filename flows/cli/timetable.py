"""`timetable`."""

import json
import logging
from argparse import Namespace
from pathlib import Path

from railcliques.flows.api.given import check_tables
from railcliques.flows.api.solved_feed import write_feed
from railcliques.flows.cli.terminal import DONE, show
from railcliques.flows.store.instances import with_instance
from railcliques.flows.store.locations import replacing
from railcliques.flows.store.published import open_run
from railcliques.flows.store.targets import checked_target
from railcliques.transforms.core.errors import InputError, counted, first_few
from railcliques.transforms.results.conflicts import check
from railcliques.transforms.results.names import Names
from railcliques.transforms.results.selection import one_for_each_train
from railcliques.transforms.results.writers.selection import solution_document, timetable_table

log = logging.getLogger("railcliques")


def timetable(arguments: Namespace) -> int:
    run, path = open_run(arguments.out), checked_target(arguments.file, ".csv", ".zip", ".json")
    if path.resolve() == Path(arguments.selection).resolve():
        raise InputError(f"{path} is the selection. Write the timetable to another file.")
    if arguments.source and path.suffix.lower() != ".zip":
        raise InputError("--source serves a GTFS feed only. Write a .zip file, or leave it out.")
    check_tables(run)
    real = run.without_auxiliaries()
    chosen = one_for_each_train(Path(arguments.selection), run.assignments)
    found, warnings = check(real, chosen), list[str]()
    with replacing(path) as temporary:
        if path.suffix.lower() == ".csv":
            timetable_table(real, chosen).write_csv(temporary, include_bom=True)
        elif path.suffix.lower() == ".json":
            document = solution_document(with_instance(run), chosen)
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
    show(f"Wrote {counted(len(chosen), 'train')} to {path}", data, as_json=arguments.json)
    return DONE
