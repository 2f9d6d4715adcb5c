"""Settings of the candidates and of the sweep; and with those for reading, all as one."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field
from railcliques.transforms.core.durations import parse_clock, parse_duration, to_ms
from railcliques.transforms.core.settings.fields import Duration, PositiveDuration, Section
from railcliques.transforms.core.settings.inputs import (
    ReadingSettings,
    TableSettings,
    TimetableSettings,
)

MAX_SHIFTS = 10_000
Touching = Literal["conflict", "allow"]


def parse_shifts(text: str) -> range:
    """The shifts of `from:to:step` in milliseconds, both ends included."""
    parts = text.split(":")
    if len(parts) != 3:
        raise ValueError("write from:to:step, such as -2m:10m:30s")
    first, last, step = (to_ms(parse_duration(part)) for part in parts)
    if step <= 0 or last < first:
        raise ValueError("write from:to:step with a positive step, and `from` no later than `to`")
    if (last - first) % step:
        raise ValueError("both ends are included, so the step must divide the span between them")
    shifts = range(first, last + 1, step)
    if len(shifts) > MAX_SHIFTS:
        raise ValueError(f"that is more than {MAX_SHIFTS:,} shifts; choose a longer step")
    return shifts


def parse_window(text: str) -> tuple[int, int]:
    """The ends of `07:00-08:00` in milliseconds since midnight."""
    try:
        first, last = map(parse_clock, text.split("-"))
    except ValueError:
        raise ValueError("write two clock times, such as 07:00-08:00") from None
    if last <= first:
        raise ValueError("the end must follow the start; past midnight, write 23:30-24:30")
    return first, last


_Shifts = Annotated[str, AfterValidator(lambda text: parse_shifts(text) and text)]
_Window = Annotated[str, AfterValidator(lambda text: parse_window(text) and text)]


class CandidateSettings(Section):
    """Candidates"""

    shifts: _Shifts | None = Field(
        None, description="time shifts as from:to:step, both ends included: -2m:10m:30s"
    )
    waits: Duration | None = Field(
        None, description="search for runs that wait, and lose up to this long on their way: 15m"
    )
    effort: float = Field(1, ge=0, le=1e6, description="how much work that search may do")
    early_weight: float | None = Field(
        None,
        ge=0,
        description="cost of each minute of shift to earlier (default: 1; 0 for SBB routes)",
    )
    late_weight: float | None = Field(
        None,
        ge=0,
        description="cost of each minute later, by shift or waits (default: 1; 0 for SBB routes)",
    )
    weights: dict[str, Annotated[float, Field(ge=0, le=1e6)]] = Field(
        {}, description="a route's or a train's lateness counts this many times: IC=3"
    )
    pin: tuple[str, ...] = Field((), description="a train that must run as planned")
    disruptions: Path | dict[str, Any] | None = Field(
        None, description="TOML file of closed lines and places, late trains and slow sections"
    )
    closures: Path | None = Field(
        None, description="table of resource, start, end; assignments that meet one are unusable"
    )
    window: _Window | None = Field(
        None, description="keep the trains that start in this span of the day: 07:00-08:00"
    )

    @property
    def shifts_ms(self) -> range:
        return parse_shifts(self.shifts) if self.shifts else range(1)

    @property
    def waits_ms(self) -> int:
        return to_ms(self.waits) if self.waits else 0

    @property
    def names_trains(self) -> bool:
        return bool(self.pin or self.weights)

    @property
    def moves_trains(self) -> bool:
        return bool(self.shifts or self.waits)

    @property
    def shift_range_ms(self) -> int:
        """How far two trains can move against each other; a pinned one stays at 0."""
        return max(self.shifts_ms[-1], 0) + self.waits_ms - min(self.shifts_ms[0], 0)


class CliqueSettings(Section):
    """Cliques"""

    touching: Touching | None = Field(
        None,
        description="whether allocations that only touch conflict "
        "(default: conflict for allocation tables, allow for timetable exports)",
    )
    period: PositiveDuration | None = Field(
        None, description="the timetable repeats after this long, such as 60m"
    )
    trust_plan: bool = Field(
        False, description="allow the conflicts that the plan has, and nothing worse"
    )
    common_instant_only: bool = Field(
        False, description="with a period, find only cliques with a common instant, as the paper"
    )
    max_circle_cliques: int = Field(
        10_000, ge=1, description="with a period, the most cliques to enumerate on one resource"
    )
    max_members: int = Field(
        1_000_000_000, ge=0, description="refuse a run with more clique members than this"
    )
    linear_only: bool = Field(
        False,
        description="leave out clique_members, constraints and lifted, which can be quadratic",
    )
    lift: bool = Field(True, description="publish the lifted constraints")
    max_lift_steps: int = Field(
        5_000, ge=1, description="the work that lifting may spend, for each member that counts"
    )

    @property
    def period_ms(self) -> int | None:
        return to_ms(self.period) if self.period else None


class Settings(
    CliqueSettings, CandidateSettings, ReadingSettings, TimetableSettings, TableSettings
):
    """Every setting that can change a table."""
