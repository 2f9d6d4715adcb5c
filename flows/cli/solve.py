"""`solve`."""

import logging
from argparse import Namespace
from pathlib import Path
from typing import Any

import polars as pl
from railcliques.flows.cli.terminal import DONE, FAILED, NO, show, stopped_by_signals
from railcliques.flows.store.locations import replacing
from railcliques.flows.store.published import Run, open_run, warn_if_partial
from railcliques.flows.store.targets import checked_target
from railcliques.transforms.core.durations import parse_duration
from railcliques.transforms.core.errors import InputError, counted, first_few
from railcliques.transforms.links.selected import without_vehicle
from railcliques.transforms.results.conflicts import stuck_trains, trains_without
from railcliques.transforms.results.knots import Knot, described
from railcliques.transforms.results.meets import new_meets
from railcliques.transforms.results.names import Names
from railcliques.transforms.results.selection import for_spreadsheets, still_offered
from railcliques.transforms.results.wording import meet_lines
from railcliques.transforms.solving import solve as solver

log = logging.getLogger("railcliques")

_MOVES_SHOWN, _DROPS_SHOWN = 20, 100


def solve(arguments: Namespace) -> int:
    run, path = open_run(arguments.out), checked_target(arguments.selection, ".csv")
    warn_if_partial(run)
    limit_s = _time_limit_s(arguments.time_limit)
    formulation = arguments.formulation or ("lifted" if "constraints" in run else "flow")
    if ((accepted := arguments.accept_drops) or 0) < 0:
        raise InputError(f"--accept-drops {accepted}: give a number of trains, from 0 up.")
    may_drop = arguments.allow_drops or accepted is not None
    start = _start(Path(arguments.start), run) if arguments.start else None
    with stopped_by_signals() as stop:
        log.info("Solving for %s at most. Ctrl-C keeps the best so far.", arguments.time_limit)
        solution = solver.solve(
            run,
            formulation,
            limit_s,
            may_drop=may_drop,
            accepted_drops=accepted or 0,
            start=start,
            stop=stop,
        )
        if solution.chosen is not None:
            with replacing(path) as temporary:
                for_spreadsheets(solution.chosen).write_csv(temporary)

    knots = [described(run, trains) for trains in solution.knots]
    data: dict[str, Any] = {"status": solution.status}
    if solution.chosen is None:
        data["message"] = _why_nothing(run, solution.status, may_drop=may_drop)
        lines = [data["message"], *_knot_lines(knots)]
        status = NO if solution.status == "infeasible" else FAILED
    else:
        meets = new_meets(run, solution.chosen)
        data |= _result(run, solution, solution.chosen)
        data |= {"selection": str(path), "new_meets": meets.to_dicts()}
        lines = [*_result_lines(run, data), *_knot_lines(knots)]
        lines += [*meet_lines(run, meets, _MOVES_SHOWN), f"Selection: {path}"]
        status = DONE
    data["knots"] = [vars(knot) for knot in knots]
    show("\n".join([f"Status: {solution.status}", *lines]), data, as_json=arguments.json)
    return status


def _start(path: Path, run: Run) -> pl.DataFrame:
    start, unknown = still_offered(path, run.without_auxiliaries().assignments)
    log.info("Starting from %s of %s.", counted(len(start), "assignment"), path)
    if unknown:
        log.warning("This run does not offer the others: %s.", first_few(map(repr, unknown)))
    return start


def _result(run: Run, solution: solver.Solution, chosen: pl.DataFrame) -> dict[str, Any]:
    moved = chosen.filter(~pl.col("is_planned")).select("train", "assignment", "shift_ms", "cost")
    return {
        "cost": round(float(chosen["cost"].sum()), 6),
        "bound": None if solution.bound is None else round(solution.bound, 6) + 0.0,
        "moved": moved.to_dicts(),
        "dropped": trains_without(run.without_auxiliaries().assignments, chosen),
        "drop_bound": solution.drop_bound,
        "without_vehicle": without_vehicle(run, chosen).to_dicts(),
    }


def _result_lines(run: Run, result: dict[str, Any]) -> list[str]:
    moved, dropped, stranded = result["moved"], result["dropped"], result["without_vehicle"]
    lines = [f"Cost: {result['cost']:.10g}", f"Bound: {result['bound']:.10g}"]
    if dropped:
        lines.insert(0, f"Dropped: {len(dropped):,}; at least {result['drop_bound']:,} must be")
    trains = counted(run.manifest.summary.trains, "train")
    lines.append(f"Moved from the plan: {len(moved):,} of {trains}")
    names = Names(run)
    for move in moved[:_MOVES_SHOWN]:
        train, assignment = names.train(move["train"]).name, names.assignment(move["assignment"])
        lines.append(f"  {train}: {assignment} (cost {move['cost']:.10g})")
    if len(moved) > _MOVES_SHOWN:
        lines.append(f"  and {len(moved) - _MOVES_SHOWN:,} more; --json lists all")
    if dropped:
        verdict = "Not all trains fit." if result["drop_bound"] else "Not all trains run."
        named = first_few(map(names.with_id, dropped), _DROPS_SHOWN)
        lines.append(f"{verdict} Dropped {len(dropped):,}: {named}")
    if stranded:
        workings = counted(len({row["train"] for row in stranded}), "working")
        lines.append(f"Left without a vehicle: {workings}")
        lines += ["  {train} at {place}, after {dropped}".format(**row) for row in stranded]
    return lines


def _knot_lines(knots: list[Knot]) -> list[str]:
    lines = []
    for knot in knots:
        verdict = "cannot run" if len(knot.trains) == 1 else "cannot all run, whatever others do"
        lines += [f"{first_few(knot.trains, 8)} {verdict}:", *(f"  {at}" for at in knot.where)]
    return lines


def _time_limit_s(text: str) -> float:
    try:
        limit_s = parse_duration(text).total_seconds()
    except ValueError as error:
        raise InputError(f"--time-limit: {error}.") from None
    if limit_s <= 0:
        raise InputError(f"--time-limit {text} leaves no time. Write it like 60s.")
    return limit_s


def _why_nothing(run: Run, status: str, *, may_drop: bool) -> str:
    if status == "interrupted":
        return "No selection had been found yet."
    if status != "infeasible":
        return "No selection was found in time. Raise --time-limit" + (
            "." if may_drop else ", or pass --allow-drops."
        )
    if may_drop:
        return "The pinned trains do not fit, and those are never dropped. Pin fewer."
    stuck = stuck_trains(run.assignments)
    cause = f" No usable assignment: {first_few(stuck)}." if stuck else ""
    return (
        f"Not all trains fit.{cause} Offer more candidates with --shifts or --routes, "
        "or pass --allow-drops to drop as few trains as possible."
    )
