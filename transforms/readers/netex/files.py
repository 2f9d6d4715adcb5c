"""Which NeTEx files belong together, and which serve every export as a register of stations."""

import os
import re
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.readers import xml
from railcliques.transforms.readers.archives import Member, is_zip, members
from railcliques.transforms.readers.format import Export, Found, stem_of

_JOURNEY = (
    rb"[<:](?:(?:(?:Normal)?Dated|Template)?(?:Service|Vehicle)Journey|DeadRun|SpecialService)\s"
)
_STATION = rb"[<:]StopPlace\s"
_OF_A_TIMETABLE = rb"[<:](?:ScheduledStopPoint|DayType|Line|OperatingDay)\s"


def is_document(member: Member) -> bool:
    return xml.root_name(member) == "PublicationDelivery"


def is_netex(path: Path) -> bool:
    return any(map(is_document, members(path)))


def find(recognised: Mapping[Export, Path], settings: Settings) -> list[Found]:
    """A zip file is one export. So are the loose files of one input, or of one folder."""
    sets: dict[Path, list[Path]] = defaultdict(list)
    registers, with_journeys = [], set()
    for (path, *_), given in recognised.items():
        owner = path if is_zip(path) else given if given != path else path.parent
        if search(path, _JOURNEY, settings):
            with_journeys.add(owner)
        elif search(path, _STATION, settings) and not search(path, _OF_A_TIMETABLE, settings):
            registers.append(path)
            continue
        sets[owner].append(path)
    shared = [path for owner in sets if owner not in with_journeys for path in sets[owner]]
    shared += registers
    if not with_journeys:
        raise InputError(
            f"{shared[0]}: holds no journeys. If it is a register of stations or shared data, "
            "give the timetable's files too."
        )
    railway = next((stem_of(path) for path in shared[::-1] if search(path, _STATION, settings)), "")
    return [
        Found((*paths, *shared), stem_of(Path(os.path.commonpath(paths))), railway)
        for owner, paths in sets.items()
        if owner in with_journeys
    ]


def search(path: Path, pattern: bytes, settings: Settings) -> re.Match[bytes] | None:
    found = (xml.search(member, pattern, settings.max_unpacked) for member in members(path))
    return next(filter(None, found), None)
