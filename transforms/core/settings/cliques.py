"""Settings of the sweep."""

from typing import Literal

from pydantic import Field
from railcliques.transforms.core.durations import to_ms
from railcliques.transforms.core.settings.fields import PositiveDuration, Section

Touching = Literal["conflict", "allow"]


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
