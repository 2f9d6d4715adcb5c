"""The zone of an export's clock times."""

from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.messages import naming
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.settings import Settings


def known_zone(name: str) -> str | None:
    try:
        return ZoneInfo(name).key
    except (ValueError, ZoneInfoNotFoundError, OSError):
        return None


def stated_zone(names: list[str], export: str, key: str, settings: Settings) -> str:
    """The one known zone under this `key`, or else the user's. `export` begins the complaint."""
    if zone := (len(names) == 1 and known_zone(names[0])) or settings.time_zone:
        return zone
    raise InputError(
        f"{export} must give one known {key}, but has {names}. "
        + naming("Correct it, or name the zone with {time_zone}.")
    )


def assumed_zone(source: str, settings: Settings, remarks: Remarks) -> str:
    """For an export that states none."""
    if not settings.time_zone:
        remarks.notes.append(
            source + naming(" names no zone, so it was read as UTC; see {time_zone}.")
        )
    return settings.time_zone or "UTC"
