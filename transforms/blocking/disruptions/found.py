"""Disruptions with their places and trains looked up, and their times on the run's clock."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache
from itertools import groupby, pairwise
from typing import Literal, NamedTuple
from unicodedata import normalize

import polars as pl
from railcliques.transforms.blocking.disruptions import stated
from railcliques.transforms.blocking.traffic import Traffic
from railcliques.transforms.candidates.named import are_one_train, portions_among
from railcliques.transforms.core.durations import format_ms, to_ms
from railcliques.transforms.core.errors import InputError, first_few, known_as, suggest
from railcliques.transforms.core.frames import decoded
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.network.evidence import Way
from railcliques.transforms.network.graph import Graph
from railcliques.transforms.timetable.names import Train, TrainIndex, fits_several, trains_of

PAST = "the past"
_LONGEST_DETOUR = 2
"""A way that takes more than this many times as long as the shortest is another line."""


class Disruption(NamedTuple):
    """One entry of the file. The table `disruptions` explains most of its fields."""

    kind: Literal["now", "closed", "late", "slow"]
    label: str
    """Of its resource."""
    description: str
    start_ms: int
    end_ms: int
    ways: Sequence[Way]
    """Of a place or a late train, one way of one place."""
    one_way: bool = False
    track: str | None = None
    train: str | None = None
    delay_ms: int | None = None
    event: int | None = None
    """The one that is late."""


class Finder:
    def __init__(
        self, traffic: Traffic, options: pl.DataFrame, settings: Settings, remarks: Remarks
    ) -> None:
        self._other_tracks = decoded(options.select("place", "track").unique())
        self._traffic, self._remarks, self._clock = traffic, remarks, traffic.clock
        self._settings, self._source = settings, stated.source_of(settings)
        self._graph = Graph(traffic.network.lengths_ms, traffic.network.lengths_ms.__getitem__)
        self._names: dict[str, str | None] = dict.fromkeys(self._graph.neighbours)
        self._names |= dict(traffic.places.select("place", "place_name").rows())
        self._stated = stated.read_disruptions(settings)
        with stated.blaming(f"{self._source}: now"):
            now = self._stated.now
            self.now_ms = None if now is None else stated.instant_ms(now, self._clock)

    def __iter__(self) -> Iterator[Disruption]:
        if (now_ms := self.now_ms) is not None:
            said = f"It is now {self._clock.short(now_ms)}"
            yield Disruption("now", PAST, said, now_ms, now_ms, [()])
        for kind, find in (("closed", self._closed), ("late", self._late), ("slow", self._slow)):
            for where, entry in stated.numbered(self._settings, kind, getattr(self._stated, kind)):
                with stated.blaming(where):
                    found = find(entry)
                yield found

    @cached_property
    def trains(self) -> dict[str, Train]:
        journeys = decoded(self._traffic.journeys).with_columns(daily_name="name", railway=None)
        numbers = journeys.select("train", "number").drop_nulls()
        found = trains_of(decoded(self._traffic.calls), journeys, numbers, self._clock)
        return {train.id: train for train in found}

    def _closed(self, entry: stated.Closed) -> Disruption:
        span = entry.span_ms(self._clock)
        state = f"closed {self._during(*span)}"
        if entry.between:
            subject, ways = self._line(entry.between, is_one_way=entry.one_way)
            return Disruption("closed", *_words(subject, state), *span, ways, entry.one_way)
        place = self._place(entry.place or "")
        track = entry.track and self._track(entry.track, place)
        subject = self._name(place) + (f" track {track}" if track else "")
        return Disruption("closed", *_words(subject, state), *span, [(place,)], track=track)

    def _slow(self, entry: stated.Slow) -> Disruption:
        span, extra_ms = entry.span_ms(self._clock), to_ms(entry.extra)
        subject, ways = self._line(entry.between, is_one_way=entry.one_way)
        words = _words(subject, f"{format_ms(extra_ms)} slower {self._during(*span)}")
        return Disruption("slow", *words, *span, ways, entry.one_way, delay_ms=extra_ms)

    def _late(self, entry: stated.Late) -> Disruption:
        """It is late in leaving; at its last stop, in arriving."""
        by_ms, place = to_ms(entry.by), entry.at and self._place(entry.at)
        trips = self._trips(entry.train, by_ms)
        stays = self._traffic.points.filter(pl.col("train").is_in([trip.id for trip in trips]))
        stays = decoded(stays).sort("departure_ms", "event")
        if place and place not in stays["place"]:
            way = first_few(map(self._name, stays["place"].unique(maintain_order=True)), 40)
            raise InputError(f"{trips[0].name} does not come by {self._name(place)}, but by {way}.")
        if stays.is_empty():
            raise InputError(f"{trips[0].name} has no call with a time, so it cannot be late.")
        there = stays.filter(place=place) if place else stays
        stay = there.sort(pl.col("to_place").is_null(), maintain_order=True).row(0, named=True)
        leaves, train = stay["to_place"] is not None, self.trains[stay["train"]]
        if self._traffic.journeys.filter(train=train.id)["is_fixed"].any():
            raise InputError(
                f"{train.name} is in this run only because others can meet it, and cannot move. "
                "Choose a --date and a --window that take it in."
            )
        planned_ms = stay["departure_ms" if leaves else "arrival_ms"]
        return Disruption(
            "late",
            *_words(f"{train.name} at {self._name(stay['place'])}", f"{format_ms(by_ms)} late"),
            planned_ms,
            planned_ms + by_ms,
            [(stay["place"],)],
            train=train.id,
            delay_ms=by_ms,
            event=stay["event"] + leaves,
        )

    def _trips(self, wanted: str, by_ms: int) -> list[Train]:
        """Those of one train: on the first day, or on the day on which it runs nearest to `now`."""
        index, folded = self._index, _folded(wanted)
        spellings = (name for name in index.names if _folded(name) == folded)
        fitting = index.fitting(wanted) or [t for name in spellings for t in index.fitting(name)]
        if not fitting:
            hint = suggest(wanted, index.names) or " Give its number or its id, and check --date."
            raise InputError(f"No train {wanted!r} runs in this run.{hint}")
        times = self._traffic.journeys.filter(pl.col("train").is_in([t.id for t in fitting]))
        away_ms = pl.col("service_date") != self._clock.first_date
        if (now_ms := self.now_ms) is not None:
            last_ms = pl.col("last_ms") + by_ms
            away_ms = pl.max_horizontal(pl.col("first_ms") - now_ms, now_ms - last_ms)
        day = times.sort(away_ms, "service_date")["service_date"][0]
        trips = [train for train in dict.fromkeys(fitting) if train.service_date == day]
        if not are_one_train(trips, portions_among(self._traffic.links)):
            raise fits_several(wanted, trips)
        return trips

    @cached_property
    def _index(self) -> TrainIndex:
        return TrainIndex(self.trains.values())

    def _place(self, wanted: str) -> str:
        if wanted in self._names:
            return wanted
        folded = _folded(wanted)
        fitting = [at for at in self._names if folded in (_folded(at), _folded(self._name(at)))]
        fitting = fitting or self._without_last_word(wanted)
        # An export may list a station twice, and run its trains to one of the two.
        fitting = [place for place in fitting if self._graph.neighbours[place]] or fitting
        if len(fitting) > 1:
            listed = first_few(known_as(self._names[place], place) for place in sorted(fitting))
            raise InputError(f"{wanted!r} fits several places. Write the id of one: {listed}.")
        if not fitting:
            names = sorted(map(self._name, self._names))
            longer = [name for name in names if folded in _folded(name)]
            hint = suggest(wanted, longer if 0 < len(longer) <= 3 else names)
            hint = hint or f" Some are {first_few(longer or names)}."
            raise InputError(f"No place is called {wanted!r}.{hint}")
        return fitting[0]

    def _without_last_word(self, wanted: str) -> list[str]:
        """People leave out a word that ends over a quarter of the names, such as "station"."""
        words = {place: self._name(place).split() or [place] for place in self._names}
        counts = Counter(name[-1] for name in words.values())
        return [
            place
            for place, (*first, last) in words.items()
            if counts[last] > max(1, len(words) / 4) and _folded("".join(first)) == _folded(wanted)
        ]

    def _name(self, place: str) -> str:
        return self._names.get(place) or place

    def _track(self, wanted: str, place: str) -> str:
        visits = self._traffic.visits.filter(pl.col("place").cast(pl.String) == place)
        tracks: list[str] = sorted(
            {*visits["track"].drop_nulls(), *self._other_tracks.filter(place=place)["track"]}
        )
        for track in sorted(tracks, key=lambda track: track != wanted):
            if _folded(track) == _folded(wanted):
                if count := len(visits.filter("is_kept", "is_stop", pl.col("track").is_null())):
                    self._remarks.leave_out(count, "stops on unknown tracks beside a closed one")
                return track
        remedy = f"It has {first_few(tracks, 30)}." if tracks else "Leave out `track` to close it."
        raise InputError(f"No train uses a track {wanted!r} at {self._name(place)}. {remedy}")

    def _line(self, between: Sequence[str], *, is_one_way: bool) -> tuple[str, list[Way]]:
        """What people call it, and its ways."""
        places = [self._place(name) for name in between]
        ways: list[Way] = [(places[0],)]
        for pair in pairwise(places):
            ways = [way + onward[1:] for way in ways for onward in self._ways(*pair)]
        subject = " to ".join(map(self._name, places))
        return subject + (", one way," if is_one_way else ""), ways

    def _ways(self, place: str, to_place: str) -> list[Way]:
        """The shortest, and those that trains take and that are not much longer."""
        ends, graph = (place, to_place), self._graph
        if place == to_place:
            raise InputError("`between` names one place twice. For a station, write `place`.")
        shortest = ends if to_place in graph.neighbours[place] else graph.shortest(ends)
        if shortest is None:
            raise InputError(f"No track leads from {self._name(place)} to {self._name(to_place)}.")
        ways = sorted({shortest, *self._taken(*ends)}, key=lambda way: (graph.length_of(way), way))
        longest = _LONGEST_DETOUR * graph.length_of(ways[0])
        closed = [way for way in ways if graph.length_of(way) <= longest]
        for way in ways[len(closed) :]:
            if own := [at for at in way if not any(at in other for other in closed)]:
                named = [self._name(at) for at in (place, own[0], to_place)]
                self._remarks.warn(
                    "ambiguous_way",
                    f"{self._source}: trains also run from {named[0]} to {named[2]} by a much "
                    f"longer way, which is not disrupted. To mean it, write between = {named}.",
                )
        return closed

    def _taken(self, place: str, to_place: str) -> Iterator[Way]:
        """By trains of either direction, without turning back."""
        points = self._traffic.points.select("train", pl.col("place").cast(pl.String))
        has_both = pl.all_horizontal((pl.col("place") == at).any() for at in (place, to_place))
        journeys = points.filter(has_both.over("train")).group_by("train").agg("place")
        for journey in journeys["place"].unique().to_list():
            way = [at for at, _ in groupby(journey)]
            at_ends = [at for at, there in enumerate(way) if there in (place, to_place)]
            for first, last in pairwise(at_ends):
                part = tuple(way[first : last + 1])
                if len(set(part)) == len(part):
                    yield part if part[0] == place else part[::-1]

    def _during(self, start_ms: int, end_ms: int) -> str:
        return f"from {self._clock.short(start_ms)} to {self._clock.short(end_ms)}"


def _words(subject: str, state: str) -> tuple[str, str]:
    """A label and a description: `R 103 at Cold Fell` is `20m late`."""
    return f"{subject} ({state})", f"{subject} is {state}"


@lru_cache(1 << 18)
def _folded(name: str) -> str:
    """As people type it: in any case, and with or without accents, spaces and dashes."""
    return "".join(filter(str.isalnum, normalize("NFKD", name).casefold())) or name
