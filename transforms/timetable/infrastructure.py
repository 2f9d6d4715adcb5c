"""The infrastructure file: what a timetable export does not say about the railway."""

from datetime import timedelta
from typing import Annotated

import polars as pl
from pydantic import AfterValidator, ConfigDict, Field

from railcliques.transforms.durations import to_ms
from railcliques.transforms.settings import Settings
from railcliques.transforms.settings.fields import Duration, PositiveDuration, Section
from railcliques.transforms.settings.parsing import validated
from railcliques.transforms.settings.toml import read_toml


def _track_pattern(pattern: str) -> str:
    try:
        groups = pl.Series([""]).str.extract_groups(pattern).struct.fields
    except pl.exceptions.PolarsError:
        raise ValueError("not a regular expression; check its brackets") from None
    if "track" not in groups:
        raise ValueError("it needs a group named track, such as ':(?<track>[^:]+)$'")
    return pattern


def _two_places(places: tuple[str, str]) -> tuple[str, str]:
    if places[0] == places[1]:
        raise ValueError("name two different places")
    return places


class _Entry(Section):
    model_config = ConfigDict(coerce_numbers_to_str=True)


class Tracks(_Entry):
    column: str | None = None
    pattern: Annotated[str, AfterValidator(_track_pattern)] | None = None
    ignore: tuple[str, ...] = ()


class Place(_Entry):
    setup: Duration | None = None
    release: Duration | None = None
    min_turn: Duration | None = None
    alternatives: tuple[tuple[str, ...], ...] = ()
    """Groups of platforms that can stand in for each other."""


class LineSection(_Entry):
    between: Annotated[tuple[str, str], AfterValidator(_two_places)]
    single_track: bool = False
    blocks: int | None = Field(None, ge=1, le=1000)
    headway: PositiveDuration | None = None


class Infrastructure(_Entry):
    ignore: tuple[str, ...] = ()
    platform_change_cost: float = Field(1, gt=0)
    tracks: Tracks = Field(default_factory=Tracks)
    places: dict[str, Place] = Field(default_factory=dict)
    sections: tuple[LineSection, ...] = ()

    def by_place(self, setting: str, settings: Settings) -> pl.Expr:
        """`setup`, `release` or `min_turn` in milliseconds, at each row's `place`."""
        own = ((name, getattr(place, setting)) for name, place in self.places.items())
        lengths = {name: to_ms(length) for name, length in own if length is not None}
        default = to_ms(getattr(settings, setting))
        return pl.col("place").replace_strict(lengths, default=default, return_dtype=pl.Int64)

    def margins(self, settings: Settings) -> list[pl.Expr]:
        return [self.by_place(kind, settings).alias(f"{kind}_ms") for kind in ("setup", "release")]

    def widest_margin_ms(self, settings: Settings) -> int:
        """How far apart two runs can be and still meet."""

        def longest(setting: str, *holders: object) -> timedelta:
            return max(getattr(holder, setting) or timedelta(0) for holder in (settings, *holders))

        places = self.places.values()
        standing = longest("setup", *places) + longest("release", *places)
        return to_ms(max(standing, longest("headway", *self.sections)))

    @property
    def named_places(self) -> set[str]:
        return {*self.ignore, *self.places, *(p for s in self.sections for p in s.between)}


def load_infrastructure(settings: Settings) -> Infrastructure:
    if (path := settings.infrastructure) is None:
        return Infrastructure()
    return validated(Infrastructure, read_toml(path), lambda name: f"{path}: {name}")
