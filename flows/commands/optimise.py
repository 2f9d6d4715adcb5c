"""`export` and `solve`."""

import logging
from argparse import Namespace

import highspy
import polars as pl

from railcliques.flows.commands.targets import checked_target
from railcliques.flows.commands.terminal import DONE, FAILED, NO, show
from railcliques.flows.store.locations import replacing
from railcliques.flows.store.published import Run, open_run, warn_if_partial
from railcliques.transforms.audit.conflicts import stuck_trains, trains_without
from railcliques.transforms.audit.links import without_vehicle
from railcliques.transforms.audit.meets import new_meets
from railcliques.transforms.audit.selection import for_spreadsheets
from railcliques.transforms.audit.wording import meet_lines
from railcliques.transforms.durations import parse_duration
from railcliques.transforms.errors import InputError, counted, first_few
from railcliques.transforms.models import solve as solver
from railcliques.transforms.models.formulations import build_model

log = logging.getLogger("railcliques")

_MOVES_SHOWN = 20


def export(arguments: Namespace) -> int:
    run, path = open_run(arguments.out), checked_target(arguments.model, ".mps", ".lp")
    warn_if_partial(run)
    formulation = _formulation(arguments, run)
    highs = build_model(run, formulation).to_highs(with_names=True)
    with replacing(path) as temporary:
        status = highs.writeModel(str(temporary))
        # HiGHS does not notice a full disk, so look for the format's last word.
        with temporary.open("rb") as written:
            written.seek(max(0, written.seek(0, 2) - 16))
            is_whole = written.read().strip().lower().endswith((b"endata", b"end"))
        if status == highspy.HighsStatus.kError or not is_whole:
            raise OSError(f"HiGHS could not write {path}. Check the disk's free space.")
    size = {"columns": highs.getNumCol(), "rows": highs.getNumRow(), "nonzeros": highs.getNumNz()}
    text = (
        f"Wrote {path} ({formulation}): {size['columns']:,} columns, {size['rows']:,} rows, "
        f"{size['nonzeros']:,} non-zeros. Column x<n> is assignment_id n."
    )
    show(text, {"path": str(path), "formulation": formulation, **size}, as_json=arguments.json)
    return DONE


def solve(arguments: Namespace) -> int:
    run, path = open_run(arguments.out), checked_target(arguments.selection, ".csv")
    warn_if_partial(run)
    limit_s = _time_limit_s(arguments.time_limit)
    log.info("Solving with HiGHS, for %s at most.", arguments.time_limit)
    solution = solver.solve(
        run, _formulation(arguments, run), limit_s, may_drop=arguments.allow_drops
    )
    if (chosen := solution.chosen) is None:
        text = _why_nothing(run, solution.status, may_drop=arguments.allow_drops)
        show(
            f"Status: {solution.status}\n{text}",
            {"status": solution.status, "message": text},
            as_json=arguments.json,
        )
        return NO if solution.status == "infeasible" else FAILED

    with replacing(path) as temporary:
        for_spreadsheets(chosen).write_csv(temporary)
    dropped = trains_without(run.without_auxiliaries().assignments, chosen)
    stranded = without_vehicle(run, chosen)
    moved = chosen.filter(~pl.col("is_planned")).select("train", "assignment", "shift_ms", "cost")
    cost = round(float(chosen["cost"].sum()), 6)
    bound = None if solution.bound is None else round(solution.bound, 6) + 0.0
    lines = [
        f"Status: {solution.status}",
        f"Cost: {cost:.10g}",
        f"Bound: {'none yet' if bound is None else format(bound, '.10g')}",
        f"Moved from the plan: {len(moved):,} of {counted(run.manifest.summary.trains, 'train')}",
        *(
            f"  {train}: {name} (cost {paid:.10g})"
            for train, name, _, paid in moved.head(_MOVES_SHOWN).rows()
        ),
    ]
    if len(moved) > _MOVES_SHOWN:
        lines.append(f"  and {len(moved) - _MOVES_SHOWN:,} more; --json lists all")
    if dropped:
        lines.append(f"Not all trains fit. Dropped {len(dropped):,}: {', '.join(dropped)}")
    if len(stranded):
        lines.append(f"Left without a vehicle: {counted(stranded['train'].n_unique(), 'working')}")
        lines += [f"  {train} at {place}, after {gone}" for train, place, gone in stranded.rows()]
    meets = new_meets(run, chosen)
    lines += meet_lines(run, meets, _MOVES_SHOWN)
    data: dict[str, object] = {
        "status": solution.status,
        "cost": cost,
        "bound": bound,
        "selection": str(path),
    }
    data |= {
        "moved": moved.to_dicts(),
        "dropped": dropped,
        "without_vehicle": stranded.to_dicts(),
        "new_meets": meets.to_dicts(),
    }
    show("\n".join([*lines, f"Selection: {path}"]), data, as_json=arguments.json)
    return DONE


def _formulation(arguments: Namespace, run: Run) -> str:
    return str(arguments.formulation or ("cliques" if "constraints" in run else "flow"))


def _time_limit_s(text: str) -> float:
    try:
        limit_s = parse_duration(text).total_seconds()
    except ValueError as error:
        raise InputError(f"--time-limit: {error}.") from None
    if limit_s <= 0:
        raise InputError(f"--time-limit {text} leaves no time. Write it like 60s.")
    return limit_s


def _why_nothing(run: Run, status: str, *, may_drop: bool) -> str:
    if status != "infeasible":
        return "No selection was found in time. Raise --time-limit."
    if may_drop:
        return "The pinned trains do not fit, and those are never dropped. Pin fewer."
    stuck = stuck_trains(run.assignments)
    cause = f" No usable assignment: {first_few(stuck)}." if stuck else ""
    return (
        f"Not all trains fit.{cause} Offer more candidates with --shifts or --routes, "
        "or pass --allow-drops to drop as few trains as possible."
    )
