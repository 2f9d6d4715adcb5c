"""What a reader is, and what it yields."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from railcliques.transforms import schemas
from railcliques.transforms.clock import Clock
from railcliques.transforms.settings import Settings
from railcliques.transforms.settings.cliques import Touching

Export = tuple[Path, ...]
"""Files or folders that are read together. The first gives the export its name."""


@dataclass(frozen=True)
class Batch:
    """Checked rows of one export, few enough to hold in memory."""

    source: str
    allocations: pl.DataFrame
    clock: Clock = field(default_factory=Clock)
    runs: pl.DataFrame = field(default_factory=schemas.READ_RUNS.to_frame)
    """Trains that stand in `assignments` even if they hold no resource."""
    routes: pl.DataFrame = field(default_factory=schemas.READ_ROUTES.to_frame)
    limits: pl.DataFrame = field(default_factory=schemas.READ_LIMITS.to_frame)
    calls: pl.DataFrame = field(default_factory=schemas.CALLS.to_frame)
    rejected: pl.DataFrame = field(default_factory=schemas.REJECTED.to_frame)
    left_out: Mapping[str, int] = field(default_factory=dict)
    """Counts by reason; a reason reads after its number: `bus runs`."""
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()

    def __post_init__(self) -> None:
        schemas.check(self.allocations, schemas.READ_ALLOCATIONS)
        schemas.check(self.runs, schemas.READ_RUNS)
        schemas.check(self.routes, schemas.READ_ROUTES)
        schemas.check(self.limits, schemas.READ_LIMITS)
        schemas.check(self.calls, schemas.CALLS)
        schemas.check(self.rejected, schemas.REJECTED)


def _one_export_each(paths: Sequence[Path]) -> list[Export]:
    return [(path,) for path in paths]


@dataclass(frozen=True)
class Format:
    name: str
    touching: Touching
    recognises: Callable[[Path], bool]
    """Asked of files and folders. Looks at little and leaves complaints to `read`."""
    read: Callable[[Export, Settings, int], Iterator[Batch]]
    """The number is the most rows that a batch should hold, where the format can stream."""
    own_settings: Collection[str]
    """The settings that it heeds and other formats may not."""
    shares_names: bool = False
    """Whether all its files form one timetable, so that a train can span them."""
    group: Callable[[Sequence[Path]], list[Export]] = _one_export_each
    time_zone: Callable[[Export, Settings], str | None] = lambda export, settings: None
    """The zone of the export's calendar, or None if it has no calendar."""
