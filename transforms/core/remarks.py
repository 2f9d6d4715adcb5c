"""What a run has to say: notes, warnings by their codes, and counts of what it left out."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Literal, get_args

Doubt = Literal[
    "ambiguous_way", "clocks_change", "contradicting_sections", "doubtful_cells", "doubtful_days",
    "doubtful_encoding", "doubtful_stations", "doubtful_times", "empty_infrastructure",
    "look_alike_resources", "missing_input", "outside_validity", "overlapping_block", "partial_run",
    "plan_not_offered", "repeated_feed", "unknown_name", "unmatched_infrastructure",
    "unmodelled_rule", "unread_data", "unused_setting",
]  # fmt: skip
"""Some input was left out or may be misread, so the tables may answer another question."""
Finding = Literal[
    "broken_plan", "calendar_ends", "caught_by_closure",
    "earlier_release", "idle_day", "incomplete_cliques",
    "lifting_limit", "outdated_survey", "stale_input", "stuck_trains",
    "unfit_survey", "unneeded_bad_rows", "unplanned_trains",
]  # fmt: skip
"""The tables are right, and there is something to know about them."""
Code = Doubt | Finding
DEGRADING: tuple[Code, ...] = (
    "partial_run", "repeated_feed", "stale_input", "calendar_ends", "outside_validity",
    "unfit_survey",
)  # fmt: skip
"""Someone should look at a night that has one of these."""


@dataclass(frozen=True)
class RunWarning:
    code: str
    """A `Code`, for programs. A later release may have more."""
    message: str

    @property
    def changes_the_answer(self) -> bool:
        return self.code in get_args(Doubt)


class InputWarning(UserWarning):
    """Raised by `conflict_cliques` where some input was left out or may have been misread."""


@dataclass
class Remarks:
    notes: list[str] = field(default_factory=list)
    warnings: list[tuple[Code, str]] = field(default_factory=list)
    left_out: dict[str, int] = field(default_factory=dict)
    """Counts by reason; a reason reads after its number: `cancelled trains`."""
    calendar_ends: dict[str, date] = field(default_factory=dict)
    """The last day that each timetable covers, by its source, if it names one."""

    def warn(self, code: Code, *messages: str) -> None:
        self.warnings += [(code, message) for message in messages]

    def leave_out(self, count: int, what: str) -> None:
        self.add(Remarks(left_out={what: count}))

    def add(self, other: "Remarks") -> None:
        self.notes = list(dict.fromkeys([*self.notes, *other.notes]))
        self.warnings = list(dict.fromkeys([*self.warnings, *other.warnings]))
        self.left_out = dict(Counter(self.left_out) + Counter(other.left_out))
        self.calendar_ends |= other.calendar_ends

    def reworded(self, change: Callable[[str], str]) -> "Remarks":
        notes = [change(note) for note in self.notes]
        warnings = [(code, change(message)) for code, message in self.warnings]
        return replace(self, notes=notes, warnings=warnings)
