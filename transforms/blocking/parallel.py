"""Parallel tracks and headways of single segments, as a survey or a person has declared them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import polars as pl
from railcliques.transforms.blocking.resources import Kind, Resources, as_holds
from railcliques.transforms.blocking.traffic import Traffic
from railcliques.transforms.core.durations import to_ms
from railcliques.transforms.core.errors import counted, first_few
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.schemas import schema_of
from railcliques.transforms.network.evidence import pair_of
from railcliques.transforms.timetable.events import DEPARTURE, NEXT_ARRIVAL, Moment, lasting
from railcliques.transforms.timetable.infrastructure import Infrastructure
from railcliques.transforms.timetable.segment_rules import Segments, Service, Survey

_KEY = ["place", "to_place", "line"]
_RULES = schema_of(
    rule=pl.Int64,  # one entry on one segment
    place=pl.String,
    to_place=pl.String,
    line=pl.String,  # null: on any
    own_headway_ms=pl.Int64,
    departure_headway_ms=pl.Int64,
    arrival_headway_ms=pl.Int64,
    track_count=pl.Int64,
    has_services=pl.Boolean,
)
_FEW_STRANGERS = 0.05
"""Of the trains. A national export has an odd new one on most days."""
_MATCHES = schema_of(rule=pl.Int64, line_track=pl.Int64, state=pl.String)
_AT_STOPS: tuple[tuple[Kind, str, Moment, str], ...] = (
    ("entry", "stops_at_start", DEPARTURE, "departure_headway_ms"),
    ("exit", "stops_at_end", NEXT_ARRIVAL, "arrival_headway_ms"),
)


class Parallel:
    """A train holds each track that its service is listed on, and otherwise all of them."""

    def __init__(self, infrastructure: Infrastructure, traffic: Traffic) -> None:
        self._survey, self._network = infrastructure.survey, traffic.network
        self._visits, self._own = traffic.visits, traffic.journeys.filter("is_own")
        self._is_own = pl.col("train").is_in(self._own["train"].implode())
        """Only these can outdate a survey, since shifts bring more of other days into a run."""
        self._used: set[int] = set()
        self._new_services: set[tuple[str, str]] = set()
        """The segments on which some train fits none of the services."""
        self._strangers: set[str] = set()
        """Those trains."""
        self._rules, self._services = _as_frames(infrastructure.segments)

    @property
    def has_rules(self) -> bool:
        return not self._rules.is_empty()

    def at_stops(self, segments: pl.DataFrame, resources: Resources) -> list[pl.DataFrame]:
        """The holds that keep all trains apart that stop at one end of a segment."""
        if self._rules.is_empty():
            return []
        rows, holds = self._with_rules(segments.drop("visit", "track")), []
        for kind, stops, moment, headway in _AT_STOPS:
            stopping = rows.filter(pl.col(stops) == "true", pl.col(headway).is_not_null())
            facts = {"place": "place", "other_place": "to_place", "line": "line"}
            named = resources.coded(stopping, kind, **facts, label=pl.lit("stopping"))
            holds.append(as_holds(named.with_columns(**lasting(moment, moment + pl.col(headway)))))
        return holds

    def on_tracks(self, segments: pl.DataFrame) -> pl.DataFrame:
        """A row for each `line_track` that is held, with its `state` and `own_headway_ms`."""
        if self._rules.is_empty():
            no_text = pl.lit(None, pl.String)
            return segments.with_columns(line_track=no_text, state=no_text, own_headway_ms=None)
        rows = self._with_rules(segments).with_row_index("row")
        self._used.update(rows["rule"].drop_nulls().unique())
        known = rows.filter("has_services")
        if self._survey and self._survey.routes is not None:
            known = known.filter(pl.col("route").is_in(self._survey.routes))
        matches = pl.concat(
            [
                known.join(listed, on=["rule", *traits]).select("row", "line_track", "state")
                for traits, listed in self._services.items()
            ]
            or [rows.clear().select("row", line_track=pl.lit(0), state=pl.lit(""))]
        )
        found = matches.group_by("row").agg(
            pl.col("line_track").drop_nulls().unique().sort(), pl.col("state").min()
        )
        unknown = rows.filter(pl.col("track_count") > 1).join(found, on="row", how="anti")
        unknown = unknown.filter(self._is_own)
        self._new_services.update(unknown.select("place", "to_place").unique().rows())
        self._strangers.update(unknown["train"].unique())

        every = pl.int_ranges(1, pl.col("track_count").fill_null(1).clip(1) + 1)
        own = pl.when(pl.col("line_track").list.len() > 0).then("line_track").otherwise(every)
        return (
            rows.join(found, on="row", how="left", maintain_order="left")
            .with_columns(line_track=own)
            .explode("line_track")
            .with_columns(pl.when(pl.col("track_count") > 1).then("line_track").cast(pl.String))
            .select(*segments.columns, "line_track", "state", "own_headway_ms")
        )

    def warn(self, remarks: Remarks) -> None:
        """Once all segments are on their tracks."""
        called = self._network.called
        idle = self._rules.filter(~pl.col("rule").is_in(self._used)).select("place", "to_place")
        stray = idle.unique(maintain_order=True).rows()
        if self._survey:  # it also has other days' segments, and other exports'
            known, segments = self._network.names.keys(), self._network.lengths_ms
            stray = [ends for ends in stray if known >= {*ends} and pair_of(*ends) not in segments]
        if stray:
            remarks.warn(
                "unmatched_infrastructure",
                f"No train comes under the entry for {counted(len(stray), 'segment')}: "
                f"{first_few((called(*ends) for ends in stray), 3)}. Its places must be "
                "neighbours, its line must be in use, and no blocks may divide it.",
            )
        if self._survey:
            self._warn_of_unseen(self._survey, remarks)

    def _warn_of_unseen(self, survey: Survey, remarks: Remarks) -> None:
        called = self._network.called
        visits = self._visits.filter(self._is_own, ~pl.col("place").is_in(survey.places))
        journeys = self._own.with_columns(pl.col("route").fill_null(""))
        journeys = journeys.filter(
            ~pl.col("route").is_in(survey.routes or journeys["route"].implode())
        )
        unseen = {
            "places ": [called(place) for place in sorted(visits["place"].unique())],
            "routes ": [repr(route) for route in sorted(journeys["route"].unique())],
            "some services on ": [called(*ends) for ends in sorted(self._new_services)],
        }
        if said := [what + first_few(names, 3) for what, names in unseen.items() if names]:
            remarks.warn(
                "outdated_survey",
                f"The survey is out of date. It never saw: {'; '.join(said)}. Those get the "
                "cautious default. Survey days on which they run, with this file as the "
                "infrastructure.",
            )
        strangers = self._strangers.union(visits["train"], journeys["train"])
        if len(strangers) > _FEW_STRANGERS * len(self._own):
            remarks.warn(
                "unfit_survey",
                f"SURVEY NO LONGER FITS: it does not know {len(strangers):,} of "
                f"{len(self._own):,} trains.",
            )

    def _with_rules(self, segments: pl.DataFrame) -> pl.DataFrame:
        """An entry for the train's own line wins over one for any."""
        keys = segments.select(pl.col(_KEY[:2]).cast(pl.String), pl.col("line").fill_null(""))
        for_any = self._rules.filter(pl.col("line").is_null())
        own, general = (
            keys.join(rules, on=on, how="left", maintain_order="left")["rule"]
            for rules, on in ((self._rules, _KEY), (for_any, _KEY[:2]))
        )
        return segments.hstack(
            self._rules.drop(_KEY).select(pl.all().gather(own.fill_null(general)))
        )


def _as_frames(
    entries: Sequence[Segments],
) -> tuple[pl.DataFrame, dict[tuple[str, ...], pl.DataFrame]]:
    """The `_RULES`, and their services as `_MATCHES`, by the traits that they name."""
    rules: list[tuple[object, ...]] = []
    services = defaultdict(list)
    for entry in entries:
        listed = list(_listed(entry))
        headways = (entry.headway, entry.departure_headway, entry.arrival_headway)
        own = *(headway and to_ms(headway) for headway in headways), len(entry.tracks), bool(listed)
        for *ends, is_back in entry.ends():
            for service, *meaning in listed:
                for traits in service.traits(is_mirrored=is_back):
                    services[tuple(traits)].append((len(rules), *meaning, *traits.values()))
            rules.append((len(rules), *ends, entry.line, *own))
    return pl.DataFrame(rules, _RULES, orient="row"), {
        traits: pl.DataFrame(rows, {**_MATCHES, **dict.fromkeys(traits, pl.String)}, orient="row")
        for traits, rows in services.items()
    }


def _listed(entry: Segments) -> Iterator[tuple[Service, int | None, str | None]]:
    """Each service with its track, or with the state that leaves it unchecked."""
    for number, track in enumerate(entry.tracks, 1):
        yield from ((service, number, None) for service in track)
    yield from ((service, None, None) for service in entry.any_track)
    for number, service in enumerate(entry.unchecked, 1):
        yield service, None, f"service {number}"
