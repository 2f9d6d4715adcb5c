"""What a reader is."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from railcliques.transforms.core.batch import Batch
from railcliques.transforms.core.settings import Settings, Touching
from railcliques.transforms.timetable.schedule import Schedule

Export = tuple[Path, ...]
"""Files that are read together, or a folder and then its files. The first names the export."""

Reading = Iterable[Batch] | Schedule
"""Allocations where the format has them; a timetable ends at its journeys, calls and links."""


class Found(NamedTuple):
    """An export, where its first path does not say all."""

    export: Export
    label: str
    """Sets its trains apart from other exports'."""
    railway: str = ""
    """Exports with the same one share their resources."""
    part: str = ""
    """Its folder in an archive of several. It is read with that path after the archive's."""


@dataclass(frozen=True)
class Format:
    name: str
    recognises: Callable[[Path], bool]
    """Asked of files. Looks at little and leaves complaints to `read`."""
    read: Callable[[Export, Settings, int], Reading]
    """The number is the most rows that a batch should hold, where the format can stream."""
    own_settings: Collection[str]
    """The settings that it heeds and other formats may not."""
    touching: Touching = "allow"
    recognises_folder: Callable[[Collection[str]], bool] = lambda file_names: False
    """Whether a folder that holds these files is one export."""
    shares_names: bool = False
    """Whether all its files form one timetable, so that a train can span them."""
    group: Callable[[Sequence[Path]], list[Export]] = lambda paths: [(path,) for path in paths]
    find: Callable[[Mapping[Export, Path], Settings], list[Found]] | None = None
    """In place of `group`. It is given what was recognised, each with the input that it lies in."""
    time_zone: Callable[[Export, Settings], str | None] = lambda export, settings: None
    """The zone of the export's calendar, or None if it has no calendar."""
    telling_names: slice = field(default_factory=lambda: slice(None))
    """Which of an export's files have names that can reach a table. All, unless it is sure."""


def stem_of(path: Path) -> str:
    return path.resolve().name.split(".")[0]
