"""`solve` and `export`."""

import logging
from argparse import Namespace

from railcliques.flows.api import solving
from railcliques.flows.api.given import checked_target, inputs_of, refuse_other_table
from railcliques.flows.cli.parser import given_settings
from railcliques.flows.cli.terminal import DONE, FAILED, NO, Answer, stopped_by_signals
from railcliques.flows.store.locations import replacing
from railcliques.flows.store.published import Run, open_run
from railcliques.transforms.core.costs import format_cost, format_costs
from railcliques.transforms.core.errors import counted, first_few
from railcliques.transforms.core.settings.solving import ExportSettings, SolveSettings
from railcliques.transforms.results.conflicts import stuck_trains
from railcliques.transforms.results.knots import Assumption
from railcliques.transforms.results.names import Names
from railcliques.transforms.results.review import (
    assumed_resources,
    meet_lines,
    more_lines,
    wait_lines,
)
from railcliques.transforms.results.selection import for_spreadsheets

log = logging.getLogger("railcliques")
_MOVES_SHOWN, _DROPS_SHOWN = 20, 100
_ONLY_THESE = (
    "The status and the bounds hold for this run's candidates only. "
    "Another search may find better ones."
)
_ASSUMED = {
    "no_meet": "opposing trains cannot meet. For double track, declare `single_track = false`",
    "place": "no more trains fit at once than the plan has there. Declare its `tracks`",
    "track_parts": "platforms with one number share a track. If not, declare all its `tracks`",
}
_ASSUMED_HEADWAY = "trains cannot follow closer or pass. Give --headway, or declare its `headway`"
_UNDER_CAUTION = "Where the railway is not known, nothing worse than the plan was allowed."
_HOW_TO_KNOW = (
    "The railway may allow more. Declare what you know in a file for `run --infrastructure`; "
    "`railcliques survey` writes one from days that ran."
)


def solve(arguments: Namespace) -> Answer:
    run = open_run(arguments.out)
    inputs = inputs_of(run, {"start": arguments.start})
    path = checked_target(arguments.selection, ".csv", inputs=inputs)
    refuse_other_table(path, ["train", "assignment"])
    settings = given_settings(arguments, SolveSettings)
    with stopped_by_signals() as stop:
        log.info("Solving. Ctrl-C keeps the best so far.")
        solution = solving.solve(run, start=arguments.start, stop=stop, **settings)
        if solution.cost is not None:
            with replacing(path) as temporary:
                for_spreadsheets(solution.selection).write_csv(temporary)

    names = Names(run)
    data = {name: getattr(solution, name) for name in ("status", "knots", "is_searched", "doubt")}
    if solution.cost is None:
        may_drop = settings.get("allow_drops") or "accept_drops" in settings
        data["message"] = _why_nothing(run, names, solution.status, may_drop=bool(may_drop))
        lines = [data["message"], *_knot_lines(solution, names), *_caution_lines(solution)]
        status = NO if solution.status == "infeasible" else FAILED
    else:
        moved = solution.moved.select("train", "assignment", "shift_ms", "cost")
        data |= vars(solution) | {"moved": moved, "dropped": solution.dropped["train"].to_list()}
        data |= {"cost_unit": names.cost_unit or None, "selection": path}
        lines = [*_result_lines(solution, names), *_knot_lines(solution, names)]
        lines += _caution_lines(solution)
        lines += wait_lines(names, solution.waits, _MOVES_SHOWN)
        lines += [*meet_lines(names, solution.new_meets, _MOVES_SHOWN), f"Selection: {path}"]
        status = DONE
    why = f", as {solution.doubt}" if solution.doubt else ""
    heading = [f"Status: {solution.status}{why}"]
    if solution.is_searched:
        heading.append(_ONLY_THESE)
    if (solution.cost != 0 or len(solution.dropped)) and len(assumed_resources(run)):
        heading.append(_UNDER_CAUTION)
    return Answer("\n".join([*heading, *lines]), data, status)


def _result_lines(solution: solving.Solution, names: Names) -> list[str]:
    moved, dropped, stranded = solution.moved, solution.dropped["train"], solution.without_vehicle
    cost, bound = format_costs(solution.cost or 0.0, solution.bound or 0.0)
    lines = [f"Cost: {cost} {names.cost_unit}".rstrip(), f"Bound: {bound}"]
    trains = counted(len(solution.selection) + len(dropped), "train")
    lines.append(f"Moved from the plan: {len(moved):,} of {trains}")
    dearest_first = moved.sort("cost", descending=True, maintain_order=True)
    for move in dearest_first.head(_MOVES_SHOWN).to_dicts():
        train, change = names.train(move["train"]).name, names.assignment(move, solution.waits)
        lines.append(f"  {train}: {change} (cost {format_cost(move['cost'])})")
    lines += more_lines(len(moved), _MOVES_SHOWN)
    if len(dropped):
        least = f"with these candidates, at least {solution.drop_bound:,}"
        lines.insert(0, f"Dropped: {len(dropped):,}; {least}")
        verdict = "Not all trains fit." if solution.drop_bound else "Not all trains run."
        named = first_few(map(names.with_id, dropped), _DROPS_SHOWN)
        lines.append(f"{verdict} Dropped {len(dropped):,}: {named}")
    for drop in solution.drops[:_MOVES_SHOWN]:
        offered = f"{drop.usable_count:,} of {counted(drop.candidate_count, 'candidate')} usable"
        lines.append(f"  {names.train(drop.train).name}, with {offered}:")
        lines += [f"    {each.text}" for each in drop.in_the_way]
    lines += more_lines(len(dropped), _MOVES_SHOWN)
    if solution.gaps:
        lines.append("Fewer drops may do:")
    for gap in solution.gaps[:_MOVES_SHOWN]:
        counts = f"{len(gap.dropped):,} dropped, at least {gap.drop_bound:,} proved"
        lines.append(f"  at {', '.join(gap.places) or first_few(gap.dropped)}: {counts}")
    if len(stranded):
        lines.append(f"Left without a vehicle: {counted(stranded['train'].n_unique(), 'working')}")
    for train, place, before in stranded.rows():
        at = names.place_of(train, place)
        lines.append(f"  {names.train(train).name} at {at}, after {names.train(before).name}")
    return lines


def _knot_lines(solution: solving.Solution, names: Names) -> list[str]:
    lines = []
    for knot in solution.knots:
        verdict = f"cannot all run with their {counted(knot.usable_count, 'usable candidate')}"
        if len(knot.trains) == 1:
            verdict = "has no candidate that can run"
        if knot.assumed:
            verdict = "could all run but for what is only assumed"
        trains = first_few(map(names.with_id, knot.trains), 8)
        lines += [f"{trains} {verdict}:", *(f"  {at}" for at in knot.where)]
    return lines


def _caution_lines(solution: solving.Solution) -> list[str]:
    lines, assumed = [], [each for knot in solution.knots for each in knot.assumed]
    if caution := solution.caution:
        better = f"cost {format_cost(caution.cost)} instead of {format_cost(solution.cost or 0)}"
        if len(caution.dropped) < len(solution.dropped):
            better = f"drop {len(caution.dropped):,} instead of {len(solution.dropped):,}"
        lines.append(f"But for what is only assumed, a selection could {better}.")
        assumed = [*caution.assumed, *assumed]
    if not (assumed := assumed + solution.waited_for):
        return []
    said = list(dict.fromkeys(map(_in_words, assumed)))
    lines += ["Assumed from the plan, and not known:", *said[:_MOVES_SHOWN]]
    return [*lines, *more_lines(len(said), _MOVES_SHOWN), _HOW_TO_KNOW]


def _in_words(assumed: Assumption) -> str:
    where = " to ".join(assumed.places) or assumed.resource
    return f"  {where}: {_ASSUMED.get(assumed.kind or '', _ASSUMED_HEADWAY)}."


def _why_nothing(run: Run, names: Names, status: str, *, may_drop: bool) -> str:
    if status == "interrupted":
        return "No selection had been found yet."
    if status == "unproved":
        return "No selection was found. Try another --formulation."
    if status != "infeasible":
        otherwise = "" if may_drop else ", or pass --allow-drops"
        return f"No selection was found in time. Raise --time-limit{otherwise}."
    if may_drop:
        if "now" in run.optional("disruptions")["kind"]:
            return (
                "Trains that are under way or pinned do not fit, and those are never dropped. "
                "Check `now`, or declare where they can wait among their line's `crossings`."
            )
        return "The pinned trains do not fit, and those are never dropped. Pin fewer."
    stuck = stuck_trains(run.assignments)
    cause = f" No usable assignment: {first_few(map(names.with_id, stuck))}." if stuck else ""
    more = "Offer more candidates with --shifts, --routes or --waits"
    if "steps" in run:
        more = "Search with more --effort, or longer waits where they are limited"
    drops = "pass --allow-drops to drop as few trains as possible"
    return f"Not all trains fit with these candidates.{cause} {more}, or {drops}."


def export(arguments: Namespace) -> Answer:
    settings = given_settings(arguments, ExportSettings)
    file = solving.export(open_run(arguments.out), arguments.model, **settings)
    text = (
        f"Wrote {file.path} ({file.formulation}): {file.columns:,} columns, {file.rows:,} rows, "
        f"{file.nonzeros:,} non-zeros. Column x<n> is assignment_id n."
    )
    return Answer(text, file._asdict())
