"""What all timetable formats share: journeys, calls and links → allocations."""

from collections.abc import Iterator, Sequence
from itertools import starmap

import polars as pl
from railcliques.transforms.blocking.coverage import Coverage
from railcliques.transforms.blocking.line import Line
from railcliques.transforms.blocking.platforms import platform_holds
from railcliques.transforms.blocking.regions import Regions
from railcliques.transforms.blocking.traffic import Traffic, traffic_of
from railcliques.transforms.blocking.waiting import Waiting
from railcliques.transforms.candidates.platforms import (
    DEFAULT_CANDIDATES,
    by_assignment,
    platform_changes,
    platform_options,
)
from railcliques.transforms.core import schemas
from railcliques.transforms.core.arrays import column, is_among
from railcliques.transforms.core.batch import Batch
from railcliques.transforms.core.errors import counted
from railcliques.transforms.core.messages import naming
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.settings import Settings, Touching
from railcliques.transforms.core.threads import in_threads
from railcliques.transforms.links.couplings import coupled_visits, twin_holds
from railcliques.transforms.links.stands import stands_of, tied_to_their_tracks, with_cut_waits
from railcliques.transforms.links.vehicles import (
    hold_pairs,
    number_holds,
    turning_holds,
    with_merged_states,
)
from railcliques.transforms.timetable.infrastructure import Infrastructure, load_infrastructure
from railcliques.transforms.timetable.schedule import Schedule
from railcliques.transforms.timetable.trip_calls import shortest_names

_INSTANTS = "calls without dwell or margins, unchecked against each other at their platform"


def calls_to_allocations(
    schedules: Sequence[Schedule], settings: Settings, touching: Touching
) -> Iterator[Batch]:
    """`schedules` are those of one railway, whose trains share track.

    A call makes several holds, so they come in a batch for each region. The remarks come last.
    """
    remarks = Remarks()
    infrastructure, settings = rules_for(schedules, settings, remarks)
    margin_ms = infrastructure.widest_margin_ms(settings)
    traffic = traffic_of(schedules, infrastructure, settings, remarks)
    visits, links = traffic.visits, traffic.links.filter(~pl.col("is_cut"))
    options = _platform_options(traffic, infrastructure)
    changes = _platform_changes(options, infrastructure, settings, remarks)
    may_wait = settings.waits is not None
    waiting = Waiting(traffic, options, infrastructure, settings) if may_wait else None
    # In order, since the holds are numbered as they come.
    offered = options if may_wait else changes
    other_tracks = offered.select("visit", "track").unique().sort("visit", "track")

    line = Line(traffic, other_tracks, infrastructure, settings, remarks)
    stands, coverage = stands_of(links, visits), Coverage(traffic)

    def holds_in(region: int, on_tracks: pl.DataFrame) -> tuple[int, pl.DataFrame, pl.DataFrame]:
        """What each train would hold if it ran alone. Resources are named region after region."""
        platforms = with_cut_waits(
            platform_holds(on_tracks, infrastructure, line.resources, remarks),
            traffic.links,
            visits,
            touching,
            is_periodic=bool(settings.period),
        )
        if touching == "allow":
            instants = platforms.filter(pl.col("start_ms") == pl.col("end_ms"))
            remarks.leave_out(instants["visit"].n_unique(), _INSTANTS)
        on_line, two_way_legs = line.holds_in(region, touching)
        holds = pl.concat([platforms, on_line])
        coverage.add(holds)
        return region, holds, two_way_legs

    def batch_of(found: tuple[int, pl.DataFrame, pl.DataFrame]) -> Batch:
        region, holds, two_way_legs = found
        # Where a vehicle holds a resource as several trains, the stage `link` shares it out.
        plain, linked, pairs = _part_linked(holds, traffic, links, stands, margin_ms)
        side_tables = {}
        if waiting:
            both = pl.concat([plain, linked], how="diagonal")
            side_tables["step_holds"] = waiting.step_holds(both)
        plain, linked = (
            by_assignment(some, visits, changes) if len(other_tracks) else _as_planned(some)
            for some in (plain, linked)
        )
        side_tables |= {
            "linked_holds": schemas.conform(linked, schemas.READ_LINKED_HOLDS),
            "hold_pairs": pairs,
            "two_way_legs": two_way_legs,
            "calls": traffic.calls.take(region),
        }
        if region == 0:
            side_tables |= _tables_of_all_regions(traffic, schedules, links, changes)
            side_tables |= waiting.tables() if waiting else {}
        allocations = schemas.conform(plain, schemas.READ_ALLOCATIONS)
        return Batch(traffic.source, allocations, traffic.clock, side_tables)

    by_region = enumerate(_on_tracks(visits, other_tracks, line.regions))
    yield from in_threads(batch_of, starmap(holds_in, by_region))

    remarks.add(line.remarks())
    for schedule in schedules:
        coverage.report(schedule, remarks)
    nothing, rest = schemas.READ_ALLOCATIONS.to_frame(), traffic.calls.take_rest()
    side_tables = {"calls": rest, "resources": line.resources.table()}
    yield Batch(traffic.source, nothing, traffic.clock, side_tables, remarks)


def rules_for(
    schedules: Sequence[Schedule], settings: Settings, remarks: Remarks
) -> tuple[Infrastructure, Settings]:
    """The infrastructure file, and the settings with its headway unless they have their own."""
    infrastructure = load_infrastructure(settings)
    if settings.infrastructure and infrastructure.model_dump() == Infrastructure().model_dump():
        remarks.warn(
            "empty_infrastructure",
            f"{settings.infrastructure} declares nothing. Check the path, or let `railcliques "
            "survey` write it.",
        )
    if all(schedule.states_its_ways for schedule in schedules):
        infrastructure = infrastructure.model_copy(update={"learn_ways": False})
        remarks.notes.append("The export states each train's way, so no other way was learned.")
    headway = settings.headway or infrastructure.headway
    return infrastructure, settings.model_copy(update={"headway": headway})


def _platform_options(traffic: Traffic, infrastructure: Infrastructure) -> pl.DataFrame:
    """The platforms that each visit could use. Trains in a stand keep theirs, or would part."""
    groups = {name: place.alternatives for name, place in infrastructure.places.items()}
    tied = pl.concat([tied_to_their_tracks(traffic.links), coupled_visits(traffic.coupled_steps)])
    movable = traffic.visits.filter(
        "is_kept",
        ~pl.col("is_ignored"),
        pl.col("place").is_in(list(groups)),
        pl.col("arrival_ms").is_not_null(),
        ~pl.col("visit").is_in(tied.implode()),
    )
    return platform_options(movable, groups)


def _platform_changes(
    options: pl.DataFrame, infrastructure: Infrastructure, settings: Settings, remarks: Remarks
) -> pl.DataFrame:
    cap = settings.routes or DEFAULT_CANDIDATES
    changes, capped = platform_changes(options, infrastructure.platform_change_cost, cap)
    if capped:
        remarks.notes.append(
            f"{counted(capped, 'train')} had more than {cap} platform choices; "
            + naming("see {routes}.")
        )
    return changes


def _on_tracks(
    visits: pl.DataFrame, other_tracks: pl.DataFrame, regions: Regions
) -> Iterator[pl.DataFrame]:
    """For each region, its visits on their own tracks and on those that they could use."""
    moved = visits[other_tracks["visit"]].with_columns(other_tracks["track"])
    region_of = regions.of(pl.col("place"))
    is_used = pl.col("is_kept") & ~pl.col("is_ignored") & pl.col("track").is_not_null()
    both = [rows.with_columns(region=pl.when(is_used).then(region_of)) for rows in (visits, moved)]
    for region in range(regions.count):
        yield pl.concat(rows.filter(region=region) for rows in both)


def _part_linked(
    holds: pl.DataFrame, traffic: Traffic, links: pl.DataFrame, stands: pl.DataFrame, margin_ms: int
) -> tuple[pl.DataFrame, pl.DataFrame, pl.DataFrame]:
    """The holds that are plain allocations; those that are linked, numbered; and their pairs."""
    steps = traffic.coupled_steps
    ends = pl.concat([links["visit"], links["other_visit"], coupled_visits(steps)])
    has_link = pl.col("train").is_in(traffic.visits["train"].gather(ends).implode())
    numbered = number_holds(holds.filter(has_link), stands)
    pairs = hold_pairs(numbered, links, twin_holds(numbered, steps), traffic.visits, margin_ms)
    is_paired = is_among(len(numbered), column(pairs, "hold"), column(pairs, "other_hold"))
    is_turning = pl.col("hold").is_in(turning_holds(numbered, pairs).implode())
    numbered = numbered.with_columns(is_linked=is_paired).with_columns(
        is_linked=pl.col("is_linked").any().over("train", "resource"),
        state=pl.when(~is_turning).then("state"),
    )
    numbered = with_merged_states(numbered)
    plain = [holds.filter(~has_link), numbered.filter(~pl.col("is_linked")).select(holds.columns)]
    return pl.concat(plain), numbered.filter("is_linked"), pairs


def _as_planned(holds: pl.DataFrame) -> pl.DataFrame:
    """Where no other platform is offered, as is usual. It spares two joins."""
    return holds.with_columns(assignment=pl.lit(schemas.PLANNED), cost=0.0, every_ms=None, row=None)


def _tables_of_all_regions(
    traffic: Traffic, schedules: Sequence[Schedule], links: pl.DataFrame, changes: pl.DataFrame
) -> dict[str, pl.DataFrame]:
    journeys = traffic.journeys.with_columns(daily_name="name", railway=None)
    moved = changes.hstack(traffic.visits.select("sequence")[changes["visit"]])
    return {
        "journeys": schemas.conform(journeys, schemas.READ_JOURNEYS),
        "platform_changes": schemas.conform(moved, schemas.READ_PLATFORM_CHANGES),
        "trains": schemas.conform(traffic.journeys.drop_nulls("number"), schemas.TRAINS),
        "places": _places(traffic, schedules),
        "links": schemas.conform(links, schemas.READ_LINKS),
        "link_times": _link_times(links, traffic.visits, changes),
        "rejected": traffic.rejected,
    }


def _places(traffic: Traffic, schedules: Sequence[Schedule]) -> pl.DataFrame:
    """Also those that trains only pass on these days."""
    named = pl.concat([traffic.trip_calls.place_names, traffic.place_names])
    positions = (
        pl.concat(schedule.places for schedule in schedules)
        .drop("place_name")
        .drop_nulls()
        .sort(pl.all())
    )
    return shortest_names(named).join(
        positions.unique("place", keep="first"), on="place", how="left"
    )


def _link_times(links: pl.DataFrame, visits: pl.DataFrame, changes: pl.DataFrame) -> pl.DataFrame:
    """A change of platform changes no time."""
    linked = visits[pl.concat([links["visit"], links["other_visit"]]).unique()]
    planned = linked.with_columns(assignment=pl.lit(schemas.PLANNED))
    changed = linked.join(changes.select("train", "assignment").unique(), on="train")
    return schemas.conform(pl.concat([planned, changed]), schemas.READ_LINK_TIMES)
