"""Everything that trains hold between their platforms."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import polars as pl
from railcliques.transforms.blocking import layovers
from railcliques.transforms.blocking.headways import headway_holds
from railcliques.transforms.blocking.junctions import junction_holds
from railcliques.transforms.blocking.opposing import opposing_holds
from railcliques.transforms.blocking.parallel import Parallel
from railcliques.transforms.blocking.regions import DECLARED, Regions
from railcliques.transforms.blocking.resources import Resources
from railcliques.transforms.blocking.sections import block_holds, section_segments
from railcliques.transforms.blocking.traffic import Traffic
from railcliques.transforms.core import schemas
from railcliques.transforms.core.errors import first_few, suggest
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.settings import Settings, Touching
from railcliques.transforms.core.threads import in_threads
from railcliques.transforms.network.laying import (
    Legs,
    as_segments,
    lay_journeys,
    legs_of,
    on_lines_in_force,
)
from railcliques.transforms.network.traits import with_traits
from railcliques.transforms.timetable.batching import Shelf, in_batches
from railcliques.transforms.timetable.infrastructure import Infrastructure

_LEG = ["place", "to_place"]
_LOWER_END = pl.min_horizontal(_LEG)


class _Laid(NamedTuple):
    """What one batch of trains brings."""

    at_named_places: pl.DataFrame
    beside_turns: pl.DataFrame
    used_sections: set[int]
    segments: dict[int, pl.DataFrame]
    in_force: dict[int, pl.DataFrame]
    """These two by region."""


class Line:
    """Journeys are laid along the network train by train, and their holds found region by region.

    What a train holds on a segment depends on all other trains there, but on no other segment.
    """

    def __init__(
        self,
        traffic: Traffic,
        other_tracks: pl.DataFrame,
        infrastructure: Infrastructure,
        settings: Settings,
        remarks: Remarks,
    ) -> None:
        self._journeys, self._settings, network = traffic.journeys, settings, traffic.network
        self._parallel = Parallel(infrastructure, traffic)
        self.resources = Resources()
        self._sections = section_segments(network, has_headway=bool(settings.headway))
        declared = {*infrastructure.places, *self._sections["place"]}
        self.regions = Regions(traffic.visits["place"], declared)
        self._segments, self._in_force = Shelf(), Shelf()
        self._left_out: Counter[str] = Counter()

        batches = in_batches(traffic.visits, "train")
        # With nothing to hold on the line, it does not matter which way a train takes.
        has_rules = settings.headway or settings.infrastructure or settings.forbid_new_meets
        legs = legs_of(batches, network, remarks if has_rules else None)
        turns = layovers.turns_of(traffic.links)
        at_named_places, beside_turns, used_sections = self._lay(
            batches, legs, turns, infrastructure
        )
        self._termini = layovers.layover_termini(beside_turns, turns)
        self._closing_remarks = Remarks()
        self._at_junctions = junction_holds(
            at_named_places,
            other_tracks,
            infrastructure,
            network,
            self.resources,
            self._closing_remarks,
        )
        _warn_of_unmatched(
            infrastructure, traffic, at_named_places, used_sections, self._closing_remarks
        )

    def holds_in(self, region: int, touching: Touching) -> tuple[pl.DataFrame, pl.DataFrame]:
        """The holds, and the table `two_way_legs`. Each region can be asked for once."""
        segments = pl.concat([self._segments.take(region), self._in_force.take(region)])
        in_section = segments.join(self._sections, on=_LEG)
        opposing, two_way_legs = opposing_holds(
            segments,
            in_section,
            self._journeys,
            self._settings,
            touching,
            self.resources,
            self._left_out,
        )
        holds = [
            block_holds(in_section, self.resources),
            headway_holds(
                segments,
                in_section,
                self._termini,
                self._parallel,
                self._settings,
                self.resources,
                self._left_out,
            ),
            *self._parallel.at_stops(segments, self.resources),
            self._at_junctions if region == DECLARED else schemas.HOLDS.to_frame(),
            opposing,
        ]
        return pl.concat(holds), two_way_legs

    def remarks(self) -> Remarks:
        """Once all regions are done."""
        remarks = Remarks(left_out=dict(self._left_out))
        remarks.add(self._closing_remarks)
        self._parallel.warn(remarks)
        return remarks

    def _lay(
        self,
        batches: list[pl.DataFrame],
        legs: Legs,
        turns: pl.DataFrame,
        infrastructure: Infrastructure,
    ) -> tuple[pl.DataFrame, pl.DataFrame, set[int]]:
        """Shelve all segments by region, and return the little that is needed across regions.

        That is the points at named places, the segments beside turns, and the sections in use.
        """

        def points_of(visits: pl.DataFrame) -> pl.DataFrame:
            return lay_journeys(visits, legs).with_columns(infrastructure.margins(self._settings))

        def sorted_out(numbered: tuple[int, pl.DataFrame]) -> _Laid:
            first_point, points = numbered
            named = points.filter(pl.col("place").is_in(list(infrastructure.named_places)))
            if self._parallel.needs_traits:
                points = with_traits(points, self._journeys)
            segments = as_segments(points, first_point)
            in_section = segments.select("point", *_LEG).join(self._sections, on=_LEG)
            segments = layovers.mark_last_legs(segments, in_section)
            both = segments, on_lines_in_force(segments, legs)
            return _Laid(
                named,
                pl.concat(layovers.beside_turns(some, turns) for some in both),
                set(in_section["section"].unique()),
                *(self.regions.dealt(some, _LOWER_END) for some in both),
            )

        at_named_places, beside_turns, used_sections = [], [], set()
        for laid in in_threads(sorted_out, _numbered(in_threads(points_of, batches))):
            at_named_places.append(laid.at_named_places)
            beside_turns.append(laid.beside_turns)
            used_sections |= laid.used_sections
            for dealt, shelf in ((laid.segments, self._segments), (laid.in_force, self._in_force)):
                for region, own in dealt.items():
                    shelf.put(region, own)
        return pl.concat(at_named_places), pl.concat(beside_turns), used_sections


def _numbered(batches: Iterable[pl.DataFrame]) -> Iterator[tuple[int, pl.DataFrame]]:
    """Each with the number of its first row among all."""
    first = 0
    for batch in batches:
        yield first, batch
        first += len(batch)


def _warn_of_unmatched(
    infrastructure: Infrastructure,
    traffic: Traffic,
    points: pl.DataFrame,
    used: set[int],
    remarks: Remarks,
) -> None:
    """A mistyped place would silently hold nothing."""
    source, network = traffic.source, traffic.network
    called_at = set(network.names)
    surveyed = infrastructure.survey.places if infrastructure.survey else ()
    unknown = infrastructure.named_places - called_at
    passed = sorted(unknown.intersection(points["place"].unique()))
    if never := sorted(unknown.difference(passed, surveyed)):
        remarks.warn(
            "unmatched_infrastructure",
            f"The infrastructure file names places where no train of {source} calls: "
            f"{first_few(map(repr, never))}.{_hint(never, network.names)}",
        )
    if passed:
        remarks.notes.append(
            f"No train of {source} calls at {first_few(map(repr, passed))}, so all times there are "
            f"interpolated.{suggest(passed[0], called_at)}"
        )
    if idle := [
        network.called(*s.places)
        for number, s in enumerate(infrastructure.stretches)
        if number not in used and not (s.rules.direct and {*s.places} <= {*surveyed})
    ]:
        remarks.warn(
            "unmatched_infrastructure", f"No train of {source} runs over {first_few(idle)}."
        )


def _hint(unknown: list[str], names: dict[str, str | None]) -> str:
    """People write a place's name where the file needs its id."""
    wanted = {place.casefold() for place in unknown}
    ids = [f"{at!r} for {name}" for at, name in names.items() if (name or "").casefold() in wanted]
    if ids:
        return f" Write ids, not names: {first_few(sorted(ids), len(unknown) + 3)}."
    return suggest(unknown[0], names)
