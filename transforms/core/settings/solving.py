"""What `solve` and `export` can be told."""

from datetime import timedelta
from typing import Literal

from pydantic import Field
from railcliques.transforms.core.settings.fields import PositiveDuration, Section

Formulation = Literal["cliques", "lifted", "pairwise", "flow", "hull", "unreduced"]


class ExportSettings(Section):
    """The model"""

    formulation: Formulation | None = Field(
        None, description="default: cliques, or flow for a run without constraints"
    )
    component: int | None = Field(None, description="only this component_id")


class SolveSettings(Section):
    """The search"""

    time_limit: PositiveDuration = Field(timedelta(minutes=5), description="for the solver")
    allow_drops: bool = Field(False, description="if not all trains fit, drop as few as possible")
    accept_drops: int | None = Field(
        None, ge=0, description="allow drops, and up to so many of them count only the cost"
    )
    formulation: Formulation | None = Field(
        None, description="default: lifted, or flow for a run without constraints"
    )
