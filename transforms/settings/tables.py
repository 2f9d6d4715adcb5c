"""Settings for allocation tables."""

from typing import Literal

from pydantic import Field

from transforms.settings.fields import Section


class TableSettings(Section):
    """Allocation tables"""

    time_unit: Literal["ms", "s", "m", "h"] = Field("s", description="unit of plain numbers")
    max_rejected: float = Field(
        0, ge=0, le=1, description="set bad rows aside, up to this share of all rows"
    )
