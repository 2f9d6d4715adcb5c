"""The part of the infrastructure file that a survey writes: parallel tracks and headways."""

from collections.abc import Iterator
from itertools import chain, pairwise, product
from typing import Annotated, Self

from pydantic import BeforeValidator, ConfigDict, Field, model_validator
from railcliques.transforms.core.settings.fields import PositiveDuration, Section

Names = Annotated[
    tuple[str, ...],
    BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value]),
]
"""One name, or a list of them."""

_MIRRORED = (
    ("last_stop", "next_stop"),
    ("last_track", "next_track"),
    ("from", "to"),
    ("stops_at_start", "stops_at_end"),
)
TRAITS = ("route", *(trait for pair in _MIRRORED for trait in pair))
"""What can be said of a train on a segment. Each is a text, which is empty where there is none."""
OTHER_WAY = dict(_MIRRORED) | {other: one for one, other in _MIRRORED}


class Entry(Section):
    model_config = ConfigDict(coerce_numbers_to_str=True)


class Service(Entry):
    """Some of the trains on a segment. What it leaves out may be anything."""

    route: Names | None = None
    last_stop: Names | None = None
    next_stop: Names | None = None
    last_track: Names | None = None
    next_track: Names | None = None
    came_from: Names | None = Field(None, alias="from")
    to: Names | None = None
    stops_at_start: bool | None = None
    stops_at_end: bool | None = None

    def traits(self, *, is_mirrored: bool) -> Iterator[dict[str, str]]:
        """Each combination of its values."""
        stated = self.model_dump(by_alias=True, exclude_none=True)
        names = [OTHER_WAY.get(name, name) if is_mirrored else name for name in stated]
        values = ((str(v).lower(),) if isinstance(v, bool) else v for v in stated.values())
        return (dict(zip(names, each, strict=True)) for each in product(*values))


class Segments(Entry):
    """The track from each of some places to the next."""

    places: Annotated[tuple[str, ...], Field(min_length=2)]
    both_ways: bool = False
    line: str | None = None
    """Only for trains that the export puts on this line; `""` for those that it puts on none."""
    headway: PositiveDuration | None = None
    tracks: tuple[tuple[Service, ...], ...] = ()
    """The services of each. A train that fits none is checked against all."""
    any_track: tuple[Service, ...] = ()
    """Known services whose track is not known."""
    unchecked: tuple[Service, ...] = ()
    """Two trains of one of these are not checked against each other."""
    departure_headway: PositiveDuration | None = None
    """Between all trains that stop at a segment's start, whatever their services and tracks."""
    arrival_headway: PositiveDuration | None = None
    """Likewise at its end."""

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        at_stops = self.departure_headway or self.arrival_headway
        if not (self.headway or self.tracks or self.unchecked or at_stops):
            raise ValueError("give it a `headway`, `tracks` or `unchecked`")
        return self

    def services(self) -> Iterator[Service]:
        return chain(*self.tracks, self.any_track, self.unchecked)

    def ends(self) -> Iterator[tuple[str, str, bool]]:
        """Each segment's two places, and whether it is the way back."""
        for place, to_place in pairwise(self.places):
            yield place, to_place, False
            if self.both_ways:
                yield to_place, place, True


class DoubleTrack(Entry):
    """Opposing trains may meet from each of these neighbours to the next. It says nothing else."""

    places: Annotated[tuple[str, ...], Field(min_length=2)]


class Survey(Entry):
    """What a survey saw. Nothing that it learned holds for any other place or route."""

    places: tuple[str, ...]
    routes: tuple[str, ...] | None = None
    odd_share: float | None = Field(None, ge=0, le=1)
    """Of its trains, those that stayed in a conflict."""
    learned: tuple[str, ...] = ()
    mapped: tuple[str, ...] = ()
    corrected: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()
    """The seals of entries and comments, by which a later survey knows its own."""
