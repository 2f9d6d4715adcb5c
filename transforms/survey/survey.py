"""From the schedules of days that ran to what they show."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import NamedTuple

import polars as pl
from railcliques.transforms.blocking.allocate import rules_for
from railcliques.transforms.blocking.estimates import SIDE_BY_SIDE_MS
from railcliques.transforms.blocking.evidence import (
    SECTION,
    meets_on_double_track,
    repeated,
    with_sections,
)
from railcliques.transforms.blocking.opposing import known_double
from railcliques.transforms.blocking.resources import apart_from
from railcliques.transforms.blocking.sections import section_segments
from railcliques.transforms.blocking.traffic import Traffic, traffic_of
from railcliques.transforms.cliques.rule import gap_ms
from railcliques.transforms.core import shapes
from railcliques.transforms.core.durations import to_ms
from railcliques.transforms.core.errors import first_few
from railcliques.transforms.core.frames import decoded
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.settings import Settings, Touching
from railcliques.transforms.network.evidence import fits, pair_of, pairs_along
from railcliques.transforms.network.laying import as_segments
from railcliques.transforms.survey.headways import (
    LONGEST_CHOSEN_MS,
    Stations,
    following_closely,
    keeping_clear,
    survey_stations,
    usual_headway_ms,
    with_headways,
)
from railcliques.transforms.survey.mapping import Map, MapFindings, survey_map, with_entries
from railcliques.transforms.survey.passages import (
    NEAR_MS,
    as_evidence,
    near_pairs,
    numbered,
    passages_of,
)
from railcliques.transforms.survey.tracks import Layout, find_layouts
from railcliques.transforms.timetable.infrastructure import Infrastructure, LineSection
from railcliques.transforms.timetable.schedule import Schedule

_GAP = pl.col("gap_ms")
_CALLS = ("last_call", "next_call")


@dataclass(frozen=True)
class Findings:
    """Each frame of evidence has two trains in a row, with their `number`s and `gap_ms`."""

    declared: Infrastructure
    mapped: MapFindings | None
    traffics: list[Traffic]
    headway_ms: int
    routes: list[str] | None
    """None where most routes are single trains, and so no services."""
    wrong_ways: shapes.Evidence
    """Evidence by the leg's `low` and `high`."""
    segments: shapes.SurveyedSegments
    """Each `segment` with its places and `line`, and its `headway_ms` where that is shorter."""
    layouts: dict[int, Layout]
    beside: shapes.Evidence
    """Evidence for the layouts, by `segment`."""
    following: shapes.Evidence
    """Evidence for the shorter headways."""
    at_stops: shapes.Evidence
    """Where stopping trains keep clear of each other, though their tracks are apart."""
    stations: Stations
    meets: shapes.OnSections
    """Evidence for double track, by its `low` and `high`."""
    unexplained: shapes.TwoTrains
    """Each `train` and `other_train` that stay in conflict."""

    @property
    def trains(self) -> int:
        return sum(len(traffic.journeys) for traffic in self.traffics)

    @property
    def odd_trains(self) -> int:
        return pl.concat(self.unexplained.get_columns()).n_unique()


class _Look(NamedTuple):
    traffics: list[Traffic]
    passages: pl.DataFrame
    pairs: pl.DataFrame


def survey(
    railways: Sequence[Sequence[Schedule]],
    settings: Settings,
    touching: Touching,
    remarks: Remarks,
    source: Map | None = None,
) -> Findings:
    declared, settings = rules_for([s for each in railways for s in each], settings, remarks)
    if declared.headway and settings.headway:  # a run may take either
        settings = settings.model_copy(update={"headway": max(settings.headway, declared.headway)})
    mapped = survey_map(source, railways, declared, settings, remarks) if source else None
    if mapped:
        declared = with_entries(declared, mapped.entries)
    traffics, passages, pairs = _look(railways, declared, settings, touching, remarks)
    _warn_of_common_ids(traffics, remarks)

    # Ways come first, since they decide who runs beside whom.
    if len(astray := _wrong_ways(traffics, passages, pairs)):
        legs = sorted(astray.select("low", "high").unique().rows())
        direct = [LineSection(between=leg, direct=True) for leg in legs]
        mended = declared.model_copy(update={"sections": (*declared.sections, *direct)})
        del traffics, passages, pairs
        traffics, passages, pairs = _look(railways, mended, settings, touching, Remarks())

    # Trains that run side by side show tracks.
    headway_ms = to_ms(settings.headway) if settings.headway else usual_headway_ms(passages)
    routes, pairs = _routes(traffics), pairs.with_columns(is_close=headway_ms > _GAP)
    layouts, is_apart = find_layouts(
        passages, pairs, _most_tracks(passages, traffics), has_routes=routes is not None
    )
    pairs = pairs.with_columns(is_apart=is_apart)
    close = as_evidence(pairs.filter("is_close"), passages)

    # Those that stay on one track show its headway.
    in_line = close.filter(~pl.col("is_apart"))
    following = following_closely(in_line)
    segments = with_headways(passages, following)
    too_close = in_line.join(segments, on="segment").filter(
        pl.col("headway_ms").fill_null(headway_ms) > _GAP
    )

    found = survey_stations(traffics, declared, gap_ms(touching))
    at_stops = keeping_clear(passages, pairs)
    odd = [too_close, at_stops.filter("is_clash"), found.unexplained]
    odd += [mapped.odd_meets] if mapped else []
    left = pl.concat(rows.select("train", "other_train") for rows in odd)
    beside = close.filter("is_apart", "is_beside")
    meets = pl.concat(_meets_on_undeclared_track(traffic, declared) for traffic in traffics)
    if mapped:  # where the two disagree, neither is believed
        meets = meets.join(
            pl.DataFrame([*mapped.vetoed], meets[SECTION].schema, orient="row"), SECTION, "anti"
        )
    return Findings(
        declared, mapped, traffics, headway_ms, routes, astray, segments, layouts, beside,
        following, at_stops, found, meets, left.unique(),
    )  # fmt: skip


def _look(
    railways: Sequence[Sequence[Schedule]],
    rules: Infrastructure,
    settings: Settings,
    touching: Touching,
    remarks: Remarks,
) -> _Look:
    most = settings.headway or timedelta(milliseconds=LONGEST_CHOSEN_MS)
    settings = settings.model_copy(update={"headway": most})
    traffics = [traffic_of(schedules, rules, settings, remarks) for schedules in railways]
    passages = numbered([passages_of(traffic, rules) for traffic in traffics])
    pairs = near_pairs(passages, max(NEAR_MS, to_ms(most) + 1))
    is_beside = min(SIDE_BY_SIDE_MS, to_ms(most)) > _GAP
    return _Look(
        traffics, passages, pairs.with_columns(_GAP - gap_ms(touching), is_beside=is_beside)
    )


def _most_tracks(passages: pl.DataFrame, traffics: Sequence[Traffic]) -> dict[int, int]:
    """By `segment`, where its tracks are counted: half of them can serve one direction."""
    most = {
        pair: ((stretch.rules.tracks or 1) + 1) // 2
        for network in (traffic.network for traffic in traffics)
        for stretch in network.stretches
        if stretch.rules.tracks or stretch.rules.single_track
        for pair in network.ways.segments(pairs_along(stretch.places))
    }
    segments = passages.select("segment", "place", "to_place").unique().rows()
    return {at: most[pair] for at, *ends in segments if (pair := pair_of(*ends)) in most}


def _meets_on_undeclared_track(traffic: Traffic, declared: Infrastructure) -> pl.DataFrame:
    segments = as_segments(traffic.points)
    sections = section_segments(traffic.network, segments, has_headway=True)
    in_section = segments.join(sections, on=["place", "to_place"])
    unknown = apart_from(segments, in_section.filter("single_track"))
    unknown = apart_from(unknown, known_double(segments, in_section, declared))
    return decoded(meets_on_double_track(with_sections(unknown), traffic))


def _warn_of_common_ids(traffics: Sequence[Traffic], remarks: Remarks) -> None:
    places = pl.concat(traffic.calls["place"].unique().cast(pl.String) for traffic in traffics)
    if len(common := places.filter(places.is_duplicated()).unique().sort()):
        remarks.warn(
            "doubtful_stations",
            f"Several exports have the places {first_few(map(repr, common))}, and what one shows "
            "there is taken to hold for all. If they are different railways, survey and run each "
            "alone. If not, pass --shared-resources.",
        )


def _routes(traffics: Sequence[Traffic]) -> list[str] | None:
    journeys = pl.concat(traffic.journeys.select("route", "name") for traffic in traffics).unique()
    if journeys["route"].is_unique().sum() * 2 > len(journeys) or not journeys["route"].count():
        return None
    return journeys["route"].fill_null("").unique().sort().to_list()


def _wrong_ways(
    traffics: Sequence[Traffic], passages: pl.DataFrame, pairs: pl.DataFrame
) -> pl.DataFrame:
    """The pairs that show a leg, from `low` to `high`, to have a line of its own.

    Such a leg is quick for its way, and its trains run through others there.
    """
    legs = passages.select(low=pl.min_horizontal(_CALLS), high=pl.max_horizontal(_CALLS))
    doubted = {
        leg
        for ways in (traffic.network.ways for traffic in traffics)
        for leg in ways.legs - ways.firm
        if len(way := ways.of(*leg)) > 2 and not fits(way, ways.evidence.fastest_ms)
    }
    beside = as_evidence(pairs.filter("is_beside"), passages)
    one, other = legs[beside["row"]], legs[beside["other_row"]]
    differ = (one["low"] != other["low"]) | (one["high"] != other["high"])
    both = pl.concat(beside.hstack(own).filter(differ) for own in (one, other))
    both = both.join(pl.DataFrame(sorted(doubted), legs.schema, orient="row"), on=legs.columns)
    return both.join(repeated(both, legs.columns), on=legs.columns)
