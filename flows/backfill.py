"""A range of service days, each published in a folder of its own."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import Any

from railcliques.flows.orchestration.outcome import Outcome
from railcliques.flows.store.locations import expected_faults
from railcliques.transforms.core.errors import InputError, counted
from railcliques.transforms.core.settings.fields import Day, Section
from railcliques.transforms.core.settings.parsing import validated

MAX_DAYS = 400


class _Span(Section):
    first: Day
    last: Day


@dataclass
class Backfill:
    outcomes: dict[date, Outcome] = field(default_factory=dict)
    errors: dict[date, Exception] = field(default_factory=dict)
    untried: list[date] = field(default_factory=list)

    @property
    def is_whole(self) -> bool:
        return not self.errors and all(o.status != "held" for o in self.outcomes.values())

    def as_json(self) -> dict[str, Any]:
        days: dict[date, Any] = {day: outcome.as_json() for day, outcome in self.outcomes.items()}
        for day, error in self.errors.items():
            days[day] = {"status": "failed", "error": str(error)}
        days |= {day: {"status": "untried"} for day in self.untried}
        return {"days": {day.isoformat(): days[day] for day in sorted(days)}}

    def as_text(self) -> str:
        lines = {day: _line(outcome) for day, outcome in self.outcomes.items()}
        lines |= {day: f"FAILED: {error}" for day, error in self.errors.items()}
        told = [f"{day} {lines[day]}" for day in sorted(lines)]
        if count := len(self.untried):
            told.append(f"{counted(count, 'later day')} not tried, as the fault is not the day's.")
        return "\n".join(told)


def days_between(first: date | str, last: date | str) -> list[date]:
    span = validated(_Span, {"first": first, "last": last})
    first, last = span.first, span.last
    count = (last - first).days + 1
    if not 1 <= count <= MAX_DAYS:
        raise InputError(
            f"{first} to {last} is no range of 1 to {MAX_DAYS} days. Correct the first or last day."
        )
    return [first + timedelta(days=days) for days in range(count)]


def fill(days: list[date], publish_day: Callable[[date], Outcome]) -> Backfill:
    """A day that fails does not stop the others, unless the next one fails in the very same way."""
    done = Backfill()
    for index, day in enumerate(days):
        try:
            done.outcomes[day] = publish_day(day)
        except expected_faults() as error:
            done.errors[day] = error = _naming_the_range(error)
            is_again = str(error) == str(done.errors.get(day - timedelta(days=1)))
            if is_again and not done.outcomes:
                done.untried = days[index + 1 :]
                break
    return done


def _naming_the_range(error: Exception) -> Exception:
    """A backfill has no `date`: its first and last day mend what that would."""
    if not (isinstance(error, InputError) and "date" in error.settings):
        return error
    others = (name for name in error.settings if name != "date")
    message = f"{error} In a backfill, --from and --to stand for --date."
    return InputError(message, ["first", "last", *others])


def _line(outcome: Outcome) -> str:
    summary = outcome.manifest.summary
    status = "HELD BACK" if outcome.status == "held" else outcome.status
    head = f"{status}: {counted(summary.trains, 'train')}, {outcome.folder}"
    warnings = (f"WARNING: {text}" for text in summary.warnings)
    return "\n  ".join([head, *outcome.messages, *warnings])
