"""The infrastructure file: what a timetable export does not say about the railway."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta
from functools import lru_cache
from itertools import combinations, pairwise
from pathlib import Path
from typing import Annotated, Self

import polars as pl
from pydantic import AfterValidator, Field, PositiveInt, model_validator
from railcliques.transforms.core import schemas, shapes
from railcliques.transforms.core.durations import to_ms
from railcliques.transforms.core.errors import InputError, first_few
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.core.settings.fields import Duration, PositiveDuration
from railcliques.transforms.core.settings.parsing import read_text, read_toml, validated
from railcliques.transforms.timetable.segment_rules import (
    DoubleTrack,
    Entry,
    Names,
    Segments,
    Survey,
)

CAUTIOUS_HEADWAY = timedelta(minutes=2)
"""Where none is known."""
Latitude = Annotated[float, Field(ge=-90, le=90)]
Longitude = Annotated[float, Field(ge=-180, le=180)]
_GIVE_HEADWAY = "Give it a headway, or pass --headway."


def _track_pattern(pattern: str) -> str:
    try:
        groups = pl.Series([""]).str.extract_groups(pattern).struct.fields
    except pl.exceptions.PolarsError:
        raise ValueError("not a regular expression; check its brackets") from None
    if "track" not in groups:
        raise ValueError("it needs a group named track, such as ':(?<track>[^:]+)$'")
    return pattern


def _all_different(places: tuple[str, ...]) -> tuple[str, ...]:
    if len(set(places)) < len(places):
        raise ValueError("name different places; write a ring as two entries")
    return places


class Tracks(Entry):
    column: str | None = None
    pattern: Annotated[str, AfterValidator(_track_pattern)] | None = None
    ignore: tuple[str, ...] = ()


class Route(Entry):
    """A way through a place. What it leaves out may be anything."""

    came_from: Names | None = Field(None, alias="from")
    track: Names | None = None
    to: Names | None = None


class Movement(Route):
    holds: Names
    before: Duration | None = None
    after: Duration | None = None
    state: str | None = Field(None, min_length=1)


class Margin(Entry):
    first: Route
    second: Route
    margin: Duration
    """From the first movement to the second."""
    reverse_margin: Duration | None = None
    name: str | None = Field(None, min_length=1)

    @model_validator(mode="after")
    def _keeps_trains_apart(self) -> Self:
        if not (self.margin or self.reverse_margin):
            raise ValueError("one of its margins must be longer than zero")
        return self


class Place(Entry):
    name: str | None = None
    position: tuple[Latitude, Longitude] | None = None
    """These two for a place that the export lacks."""
    setup: Duration | None = None
    release: Duration | None = None
    min_turn: Duration | None = None
    min_dwell: Duration | None = None
    alternatives: tuple[tuple[str, ...], ...] = ()
    """Groups of platforms that can stand in for each other."""
    holds_two: Names = ()
    """Platforms with room for two trains."""
    tracks: int | None = Field(None, ge=1, le=1000)
    """How many trains can be there at once, passing ones included."""
    movements: tuple[Movement, ...] = ()
    margins: tuple[Margin, ...] = ()


class _Rules(Entry):
    single_track: bool | None = None
    """None: not known."""
    tracks: int | None = Field(None, ge=2, le=1000)
    """Of both directions together."""
    following: bool = False
    margin: Duration | None = None
    """On single track, from one train's leaving to the next one's entering."""
    blocks: int | None = Field(None, ge=1, le=1000)
    headway: PositiveDuration | None = None
    direct: bool = False
    """No other place lies between its places: trains that call on the way use other track."""
    from_map: bool = False

    @model_validator(mode="before")
    @classmethod
    def _several_tracks_are_not_single(cls, values: object) -> object:
        has_tracks = isinstance(values, dict) and values.get("tracks")
        return {"single_track": False} | values if has_tracks else values  # type: ignore[operator]

    @model_validator(mode="after")
    def _agree_on_single_track(self) -> Self:
        if self.single_track and self.tracks:
            raise ValueError("give either `single_track = true` or `tracks`")
        if self.margin is not None and not self.single_track:
            raise ValueError("`margin` goes with `single_track = true`")
        if self.following and (not self.single_track or self.blocks):
            raise ValueError("`following` goes with `single_track = true`, and without `blocks`")
        return self


class LineSection(_Rules):
    between: Annotated[tuple[str, str], AfterValidator(_all_different)]
    running_time: PositiveDuration | None = None


class Way(Entry):
    """Every place that a train passes between two calls at its ends."""

    places: Annotated[tuple[str, ...], Field(min_length=2), AfterValidator(_all_different)]


class Line(Way, _Rules):
    crossings: tuple[str, ...] = ()
    """Where trains can cross or overtake."""
    running_times: tuple[PositiveDuration, ...] = ()
    least_times: tuple[Duration, ...] = ()
    """In which any train can get from each place to the next, if it must."""
    metres: tuple[PositiveInt, ...] = ()

    @model_validator(mode="after")
    def _fits_its_places(self) -> Self:
        if stray := sorted(set(self.crossings) - set(self.places)):
            raise ValueError(f"the crossing {stray[0]!r} is not among its places; add it there")
        times = {"running time": self.running_times, "least time": self.least_times}
        for what, given in (times | {"distance": self.metres}).items():
            if given and len(given) != len(self.places) - 1:
                raise ValueError(f"give one {what} from each place to the next")
        return self

    def stretches(self, with_third_track: Collection[str]) -> Iterator["Stretch"]:
        """Beside double track, a third one lets trains overtake."""
        is_plain_double = self.single_track is False and not self.blocks
        crossings = {*self.crossings, *(with_third_track if is_plain_double else ())}
        ends = [0, *(at for at, place in enumerate(self.places[1:-1], 1) if place in crossings)]
        for first, last in pairwise([*ends, len(self.places) - 1]):
            yield Stretch(self.places[first : last + 1], self, self.running_times[first:last])


@dataclass(frozen=True)
class Stretch:
    """A declared section, or a line from one crossing to the next."""

    places: tuple[str, ...]
    rules: _Rules
    running_times: tuple[timedelta, ...] = ()

    @property
    def ends(self) -> tuple[str, str]:
        return self.places[0], self.places[-1]

    @property
    def name(self) -> str:
        return " to ".join(self.ends)


class Infrastructure(Entry):
    ignore: tuple[str, ...] = ()
    headway: PositiveDuration | None = None
    """Where neither the setting nor an entry gives one."""
    platform_change_cost: float = Field(1, gt=0)
    learn_ways: bool = True
    """Whether a train that skips stops runs past them, even where nothing is declared."""
    tracks: Tracks = Field(default_factory=Tracks)
    places: dict[str, Place] = Field(default_factory=dict)
    sections: tuple[LineSection, ...] = ()
    lines: tuple[Line, ...] = ()
    ways: tuple[Way, ...] = ()
    segments: tuple[Segments, ...] = ()
    double_track: tuple[DoubleTrack, ...] = ()
    survey: Survey | None = None

    @property
    def stretches(self) -> list[Stretch]:
        sections = [
            Stretch(s.between, s, (s.running_time,) if s.running_time else ())
            for s in self.sections
        ]
        wide = {name for name, place in self.places.items() if (place.tracks or 0) > 2}
        return sections + [stretch for line in self.lines for stretch in line.stretches(wide)]

    @property
    def least_ms(self) -> dict[tuple[str, str], int]:
        return {
            (min(ends), max(ends)): to_ms(time)
            for line in self.lines
            for ends, time in zip(pairwise(line.places), line.least_times, strict=False)
        }

    @property
    def is_ignored(self) -> pl.Expr:
        """Whether a row's `place` or `track` holds nothing."""
        on_ignored_track = pl.col("track").is_in(self.tracks.ignore).fill_null(False)
        return pl.col("place").is_in(self.ignore) | on_ignored_track

    @property
    def declared_tracks(self) -> pl.Expr:
        """Of each row's `place`, or null."""
        tracks = {name: place.tracks for name, place in self.places.items() if place.tracks}
        place = pl.col("place").cast(pl.String)
        return place.replace_strict(tracks, default=None, return_dtype=pl.Int64)

    def by_place(self, setting: str, settings: Settings) -> pl.Expr:
        """A duration of `Place` in milliseconds, at each row's `place`."""
        own = ((name, getattr(place, setting)) for name, place in self.places.items())
        lengths = {name: to_ms(length) for name, length in own if length is not None}
        default = to_ms(getattr(settings, setting))
        if not lengths:
            return pl.lit(default, pl.Int64)
        place = pl.col("place").cast(pl.String)
        return place.replace_strict(lengths, default=default, return_dtype=pl.Int64)

    def margins(self, settings: Settings) -> list[pl.Expr]:
        return [self.by_place(kind, settings).alias(f"{kind}_ms") for kind in ("setup", "release")]

    def widest_margin_ms(self, settings: Settings) -> int:
        """How far apart two journeys can be and still meet."""

        def longest(setting: str, *holders: object) -> timedelta:
            return max((getattr(h, setting) or timedelta(0) for h in holders), default=timedelta(0))

        places = self.places.values()
        movements = [movement for place in places for movement in place.movements]
        margins = [margin for place in places for margin in place.margins]
        before = max(longest("setup", settings, *places), longest("before", *movements))
        after = max(longest("release", settings, *places), longest("after", *movements))
        headway = longest("headway", settings, self, *self.sections, *self.lines, *self.segments)
        at_stops = (longest(f"{end}_headway", *self.segments) for end in ("departure", "arrival"))
        apart = max(
            longest("margin", *margins, *self.sections, *self.lines),
            longest("reverse_margin", *margins),
        )
        if settings.caution:
            headway = max(headway, CAUTIOUS_HEADWAY)
        return to_ms(max(before + after, headway, apart, *at_stops))

    @property
    def named_places(self) -> set[str]:
        listed = [*(s.places for s in self.stretches), *(way.places for way in self.ways)]
        return {*self.ignore, *self.places}.union(*listed)

    def with_own_places(self, places: shapes.Places) -> shapes.Places:
        """Add the names and positions that the export lacks."""
        rows = [
            (at, place.name, *(place.position or (None, None)))
            for at, place in self.places.items()
            if place.name or place.position
        ]
        both = pl.concat([places, pl.DataFrame(rows, schemas.PLACES, orient="row")])
        return both.group_by("place", maintain_order=True).agg(pl.all().drop_nulls().first())

    @property
    def named_routes(self) -> tuple[str, ...]:
        services = (s for entry in self.segments for s in entry.services())
        seen = self.survey.routes if self.survey else None
        return (*(seen or ()), *(route for service in services for route in service.route or ()))


def load_infrastructure(settings: Settings) -> Infrastructure:
    if (path := settings.infrastructure) is None:
        return Infrastructure()
    infrastructure = _parsed(path, read_text(path))
    headway = settings.headway or infrastructure.headway
    _check_segments(infrastructure.segments, str(path), has_headway=bool(headway))
    for stretch in infrastructure.stretches:
        if stretch.rules.following and not (stretch.rules.headway or headway):
            fault = f"trains may follow each other from {stretch.name}, but at what distance?"
            raise InputError(f"{path}: {fault} {_GIVE_HEADWAY}", settings=["headway"])
    return infrastructure


@lru_cache(1)
def _parsed(path: Path, _text: str) -> Infrastructure:
    """Once for each text. Several steps need it; this saves about a tenth of Sweden's run."""
    infrastructure = validated(Infrastructure, read_toml(path), lambda name: f"{path}: {name}")
    _check_orders(infrastructure.lines, str(path))
    return infrastructure


def _check_orders(lines: Sequence[Line], path: str) -> None:
    """A country's map has thousands of lines, so only those that meet are compared."""
    ways_at = defaultdict(list)
    for line in lines:
        for place in line.places:
            ways_at[place].append(line.places)
    for one, other in sorted({pair for ways in ways_at.values() for pair in combinations(ways, 2)}):
        shared = [place for place in one if place in other]
        if [place for place in other if place in shared] not in (shared, shared[::-1]):
            raise InputError(
                f"{path}: two lines put the places {first_few(shared, 10)} in different orders. "
                "Correct one of them."
            )


def _check_segments(entries: Sequence[Segments], path: str, *, has_headway: bool) -> None:
    declared = set()
    for entry in entries:
        for place, to_place, _ in entry.ends():
            where = f"{path}: the segment from {place!r} to {to_place!r}"
            if (place, to_place, entry.line) in declared:
                raise InputError(f"{where} stands in two entries of `segments`. Keep one.")
            if (entry.tracks or entry.unchecked) and not (entry.headway or has_headway):
                fault = f"{where} has tracks, but nothing keeps trains apart."
                raise InputError(f"{fault} {_GIVE_HEADWAY}", settings=["headway"])
            declared.add((place, to_place, entry.line))
