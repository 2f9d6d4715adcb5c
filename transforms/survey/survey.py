"""From the schedules of days that ran to what they show."""

from collections.abc import Sequence
from datetime import timedelta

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
from railcliques.transforms.core.durations import UNIT_MS, to_ms
from railcliques.transforms.core.errors import first_few
from railcliques.transforms.core.frames import decoded
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.settings import Settings, Touching
from railcliques.transforms.network.evidence import Pair, fits
from railcliques.transforms.network.laying import as_segments
from railcliques.transforms.survey.entries import Entry, Row, closest_first, seen
from railcliques.transforms.survey.findings import Findings
from railcliques.transforms.survey.mapping import Map, survey_map, with_entries
from railcliques.transforms.survey.passages import NEAR_MS, as_evidence, near_pairs, passages_of
from railcliques.transforms.survey.platforms import survey_platforms
from railcliques.transforms.survey.segments import survey_segments
from railcliques.transforms.timetable.infrastructure import Infrastructure, LineSection
from railcliques.transforms.timetable.schedule import Schedule

_LONGEST_CHOSEN_MS, _HEADWAY_STEP_MS = 3 * UNIT_MS["m"], 30_000
_GAP = pl.col("gap_ms")
_CALLS = ("last_call", "next_call")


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
    if astray := _wrong_ways(traffics, passages, pairs):
        direct = [LineSection(between=leg, direct=True) for leg in sorted(astray)]
        mended = declared.model_copy(update={"sections": (*declared.sections, *direct)})
        del traffics, passages, pairs
        traffics, passages, pairs = _look(railways, mended, settings, touching, Remarks())

    headway_ms = to_ms(settings.headway) if settings.headway else _usual_headway_ms(passages)
    segment_count = passages["segment"].n_unique()
    found = Findings(declared, mapped, traffics, segment_count, headway_ms, _routes(traffics))
    if mapped:
        found.leave_unexplained(mapped.odd_meets)
    survey_platforms(found, gap_ms(touching))
    _add_own_lines(found, astray)
    survey_segments(found, passages, pairs)
    _survey_double_track(found)
    return found


def _look(
    railways: Sequence[Sequence[Schedule]],
    rules: Infrastructure,
    settings: Settings,
    touching: Touching,
    remarks: Remarks,
) -> tuple[list[Traffic], pl.DataFrame, pl.DataFrame]:
    """With their passages, and the pairs of those that are near each other."""
    most = settings.headway or timedelta(milliseconds=_LONGEST_CHOSEN_MS)
    settings = settings.model_copy(update={"headway": most})
    traffics = [traffic_of(schedules, rules, settings, remarks) for schedules in railways]
    passages = passages_of(traffics, rules)
    pairs = near_pairs(passages, max(NEAR_MS, to_ms(most) + 1))
    is_beside = min(SIDE_BY_SIDE_MS, to_ms(most)) > _GAP
    return traffics, passages, pairs.with_columns(_GAP - gap_ms(touching), is_beside=is_beside)


def _usual_headway_ms(passages: pl.DataFrame) -> int:
    """The gap that 19 trains in 20 keep to the one before, in half minutes from 1 to 3."""
    gaps = passages.select(pl.col("leaves_ms").diff().over("segment")).to_series()
    gap_ms = gaps.filter(gaps >= SIDE_BY_SIDE_MS).quantile(0.05, "lower") or _LONGEST_CHOSEN_MS
    return min(int(gap_ms) // _HEADWAY_STEP_MS * _HEADWAY_STEP_MS, _LONGEST_CHOSEN_MS)


def _survey_double_track(found: Findings) -> None:
    meets = pl.concat(_meets_on_undeclared_track(own, found.declared) for own in found.traffics)
    ordered = meets.sort(*SECTION, "start_ms", "number", "other_number")
    sections = ordered.rows_by_key(SECTION, named=True)
    for ends in found.mapped.vetoed if found.mapped else ():
        sections.pop(ends, None)  # where the two disagree, neither is believed
    found.counts["double_track"] = len(sections)
    for ends, rows in sections.items():
        one, other = (rows[0][side] or "a train" for side in ("number", "other_number"))
        evidence = [
            found.called(*ends),
            f"{len(rows):,} pairs of trains met on the line. For example {one} and {other} "
            f"after {found.clock.face(rows[0]['start_ms'])[1]}.",
        ]
        found.entries.append(Entry("double_track", evidence, {"places": list(ends)}))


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
) -> dict[Pair, list[Row]]:
    """By leg, the pairs that show it to have a line of its own.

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
    return closest_first(both.join(repeated(both, legs.columns), on=legs.columns), *legs.columns)


def _add_own_lines(found: Findings, astray: dict[Pair, list[Row]]) -> None:
    found.counts["wrong_ways"] = len(astray)
    for leg, rows in sorted(astray.items()):
        evidence = [
            f"{found.called(*leg)} has a line of its own, as it is quick for any other way.",
            seen(rows, "would run side by side on that way", found.clock),
        ]
        found.entries.append(Entry("sections", evidence, {"between": [*leg], "direct": True}))
