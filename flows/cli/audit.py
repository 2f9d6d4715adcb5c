"""`check` and `diff`."""

from argparse import Namespace
from typing import Any

from railcliques.flows.api import checking
from railcliques.flows.cli.terminal import DONE, NO, Answer
from railcliques.flows.store.published import Run, open_run
from railcliques.transforms.core.errors import counted
from railcliques.transforms.results.diff import change_lines, changes
from railcliques.transforms.results.names import Names
from railcliques.transforms.results.review import (
    assumed_in,
    encounter_lines,
    meet_lines,
    overload_line,
    pair_count,
    unjudged_lines,
)

_CHANGES_SHOWN = 50
_MEETS_SHOWN = 20
_ONLY_ASSUMED = "; the railway is not known here, and this is worse than planned"


def check(arguments: Namespace) -> Answer:
    run = open_run(arguments.out)
    found = checking.check(run, arguments.selection or None)
    status = DONE if found.is_clean else NO
    if arguments.json:
        return Answer("", {"is_clean": found.is_clean, **vars(found)}, status)
    names, subject = Names(run), arguments.selection or "the timetable as planned"
    *lines, verdict = _finding_lines(run, names, found, subject)
    if len(found.encounters):
        heading = f"{counted(len(found.encounters), 'encounter')}:"
        lines[:0] = [heading, *encounter_lines(found.encounters.to_dicts()), "", "In detail:"]
    lines += [*meet_lines(names, found.new_meets, _MEETS_SHOWN), *_beside(found)]
    if arguments.selection and _has_choices(run):  # an edit that missed would look harmless
        lines.append(f"Moved from the plan: {counted(len(found.moved), 'train')}.")
    return Answer("\n".join([*lines, verdict]), None, status)


def diff(arguments: Namespace) -> Answer:
    found = changes(*map(open_run, arguments.runs))
    lines = change_lines(found, _CHANGES_SHOWN)
    data = {"differ": bool(lines), **found}
    return Answer("\n".join(lines) or "The runs do not differ.", data, NO if lines else DONE)


def _beside(found: checking.Verdict) -> list[str]:
    """The conflicts that are no fault."""
    reasons = {
        "Excused, as the trusted plan has them": (found.excused, "conflict"),
        "Excused or not judged, as the plan has them": (found.excused_overloads, "overload"),
        "Left out, as planned between two trains of other days": (found.of_other_days, "conflict"),
    }
    lines = [
        f"{why}: {counted(len(met), noun)}." for why, (met, noun) in reasons.items() if len(met)
    ]
    return lines + unjudged_lines(pair_count(found.unjudged))


def _has_choices(run: Run) -> bool:
    return run.manifest.summary.assignments > run.manifest.summary.trains


def _finding_lines(run: Run, names: Names, found: checking.Verdict, subject: str) -> list[str]:
    def named(train: str, assignment: str) -> str:
        return f"{train} ({assignment})" if _has_choices(run) else train

    def known_as(*trains: str) -> str:
        """For faults that no encounter above puts into words."""
        spoken = [name for train in trains if (name := names.train(train).name) != train]
        return f" That is {' and '.join(spoken)}." if spoken else ""

    def time_of(time_ms: int) -> str:
        return run.format_time(names.rounded(time_ms))

    def broken(link: dict[str, Any]) -> str:
        one = named(link["train"], link["assignment"])
        other = named(link["other_train"], link["other_assignment"])
        by = names.length(link["short_ms"])
        if link["kind"] == "coupling":
            fault = f"{one} and {other} run as one train, but are {by} apart. Move both."
        elif link["is_parted"]:
            fault = f"{one} and {other} are one vehicle, but on different tracks. Move both."
        else:
            arrives, leaves = (time_of(link[t]) for t in ("arrival_ms", "departure_ms"))
            fault = f"{one} arrives at {arrives} and {other} leaves at {leaves}, {by} too early."
        who = known_as(link["train"], link["other_train"])
        return f"Broken {link['kind']} at {link['place']}: {fault}{who}"

    lines = [
        f"{c['resource']}: {named(c['train'], c['assignment'])} and "
        f"{named(c['other_train'], c['other_assignment'])} "
        f"at {time_of(c['start_ms'])} for {names.length(c['duration_ms'])}"
        + (f", and the plan has {names.length(c['planned_ms'])}" if c.get("planned_ms") else "")
        + (_ONLY_ASSUMED if c["is_assumed"] else "")
        for c in found.conflicts.with_columns(is_assumed=assumed_in(run)).iter_rows(named=True)
    ]
    lines += [overload_line(overload, names) for overload in found.overloads.to_dicts()]
    lines += map(broken, found.broken_links.iter_rows(named=True))
    lines += [f"Train {train} has no assignment." for train in found.without_assignment]
    lines += [f"Train {train} has several assignments." for train in found.with_several]
    lines += [
        f"{named(train, assignment)} is unusable: {why}.{known_as(train)}"
        for train, assignment, why, *_ in found.unusable.rows()
    ]
    others = len(lines) - len(found.conflicts)
    count = counted(len(found.conflicts), "conflict") if len(found.conflicts) else "No conflicts"
    besides = f" and {counted(others, 'other fault')}" if others else ""
    caveat = ", as far as it could be judged" if len(found.unjudged) else ""
    return [*lines, f"{count}{besides} in {subject}{caveat}."]
