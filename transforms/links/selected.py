"""The links of candidates, judged from the real trains' times: their order and their waits."""

import polars as pl
from railcliques.transforms.candidates.closures import meeting_closures
from railcliques.transforms.cliques.overlaps import into_period, within_period
from railcliques.transforms.core import schemas, shapes
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.links.stands import take_turns, through_waits


def link_ends(
    links: shapes.Links, times: shapes.LinkTimes
) -> tuple[shapes.LinkEnds, shapes.LinkEnds]:
    """Each link's `arrival_ms` and its `departure_ms`, for every assignment in `times`."""
    arrivals = links.select("link_id", "train", "sequence", "min_ms").join(
        times.drop("departure_ms"), on=["train", "sequence"]
    )
    departures = (
        links.select("link_id", "offset_ms", train="other_train", sequence="other_sequence")
        .join(times.drop("arrival_ms"), on=["train", "sequence"])
        .with_columns(pl.col("departure_ms") + pl.col("offset_ms"))
    )
    return arrivals, departures


def order_rows(links: shapes.Links, times: shapes.LinkTimes) -> shapes.AuxiliaryRows:
    """One resource for each link that could be broken.

    The first train holds it from long ago until it is ready, and the second from its departure on.
    """
    arrivals, departures = link_ends(links, times)
    # In half milliseconds, so that the two never touch and the touching rule has no say.
    ready = arrivals.select(
        "link_id", "assignment_id", end_ms=2 * (pl.col("arrival_ms") + pl.col("min_ms")) - 1
    )
    leaving = departures.select("link_id", "assignment_id", start_ms=2 * pl.col("departure_ms"))
    start, end = pl.col("start_ms"), pl.col("end_ms")
    earliest, latest = start.min().over("link_id"), end.max().over("link_id")
    rows = pl.concat([ready, leaving], how="diagonal").with_columns(
        start.fill_null(earliest - 1),
        end.fill_null(latest + 1),
        resource=pl.format("order of link {}", "link_id"),
        can_clash=(end > earliest) | (start < latest),
    )
    return schemas.conform(rows.filter("can_clash"), schemas.AUXILIARY_ROWS)


def with_tracks(times: shapes.LinkTimes, changes: shapes.MovedVisits) -> shapes.LinkTimes:
    """Add the `track`, where it is another than planned."""
    call = ["assignment_id", "sequence"]
    return times.join(changes.select(*call, "track"), call, "left", maintain_order="left")


def track_rows(links: shapes.Links, times: shapes.LinkTimes) -> shapes.AuxiliaryRows:
    """One resource for each stand that could part, with an instant for each track of arrival.

    The first train holds it if it comes there, and the second if it leaves from another.
    """
    arrivals, departures = link_ends(links.filter("is_stand"), times)
    track = pl.col("track")
    could_part = pl.concat(ends.drop_nulls("track")["link_id"] for ends in (arrivals, departures))
    instants = arrivals.filter(pl.col("link_id").is_in(could_part.implode())).with_columns(
        start_ms=2 * track.rank("dense").fill_null(0).cast(pl.Int64)
    )
    elsewhere = departures.join(instants["link_id", "track", "start_ms"].unique(), "link_id")
    held = (instants, elsewhere.filter(track.ne_missing(pl.col("track_right"))))
    rest = {"resource": pl.format("track of link {}", "link_id"), "end_ms": pl.col("start_ms") + 1}
    return pl.concat(schemas.conform(r.with_columns(**rest), schemas.AUXILIARY_ROWS) for r in held)


def broken_links(tables: Tables, chosen: shapes.Assignments) -> shapes.BrokenLinks:
    """The links whose second train leaves too early, or `is_parted` from its vehicle's track.

    None, where a train is dropped.
    """
    links = tables.optional("links").drop("arrival_ms", "departure_ms")
    names = chosen.select("assignment_id", "train", "assignment")
    times = tables.optional("link_times", chosen).join(names, on="assignment_id")
    times = with_tracks(times, tables.optional("platform_changes", chosen))
    arrivals, departures = link_ends(links, times)
    departures = departures.select(
        "link_id", "departure_ms", other_assignment="assignment", other_track="track"
    )
    is_parted = pl.col("is_stand") & pl.col("track").ne_missing(pl.col("other_track"))
    short_ms = pl.col("arrival_ms") + pl.col("min_ms") - pl.col("departure_ms")
    return (
        links.join(arrivals.select("link_id", "assignment", "arrival_ms", "track"), on="link_id")
        .join(departures, on="link_id")
        .with_columns(is_parted=is_parted)
        .filter((short_ms > 0) | pl.col("is_parted"))
        .select(
            "link_id", "kind", "place", "train", "assignment", "other_train", "other_assignment",
            "arrival_ms", "departure_ms", "min_ms", "is_parted", short_ms=short_ms.clip(0),
        )
        .sort("departure_ms", pl.exclude("departure_ms"))
    )  # fmt: skip


def without_vehicle(tables: Tables, chosen: shapes.Assignments) -> shapes.WithoutVehicle:
    """Each chosen `train` whose vehicle was to come only from trains that are `dropped`."""
    running = chosen["train"].implode()
    return (
        tables.optional("links")
        .filter(pl.col("kind").is_in(["turn", "divide"]), pl.col("other_train").is_in(running))
        .filter(~pl.col("train").is_in(running).any().over("other_train"))
        .select(train="other_train", place="place", dropped="train")
        .sort(pl.all())
    )


def with_waits(
    tables: Tables, allocations: shapes.Allocations, chosen: shapes.AssignmentIds, *, in_turns: bool
) -> shapes.Allocations:
    """The `chosen` allocations, with linked trains as they really hold their resources.

    Those rows have a `hold_id`, and are not folded. Unless `in_turns`, each train of a stand
    keeps all of its own hold.
    """
    holds = tables.optional("linked_holds", chosen)
    if holds.is_empty():
        return allocations
    plain = allocations.join(holds, on=["resource", "assignment_id"], how="anti")
    held = through_waits(holds, tables.optional("hold_pairs"))
    if in_turns:
        held = take_turns(held, plain, tables.touching, tables.period_ms)
    return pl.concat([plain, held.select(*plain.columns, "hold_id")], how="diagonal")


def of_two_vehicles(
    tables: Tables, met: shapes.Meetings, held: shapes.Allocations
) -> shapes.Meetings:
    """The meetings among the rows of `held`, less those of a vehicle with itself."""
    if "hold_id" not in held:
        return met
    rows = held.select("hold_id", "start_ms", "end_ms").with_row_index("row")
    others = rows.select(pl.all().name.prefix("other_"))
    # In a period, a vehicle can still meet the one that repeats it, so the times must match too.
    offset = pl.col("offset_ms")
    own = (
        tables.optional("hold_pairs")
        .join(rows, on="hold_id")
        .join(others, on="other_hold_id")
        .select(
            "row",
            "other_row",
            start_ms=pl.max_horizontal("start_ms", pl.col("other_start_ms") + offset),
            end_ms=pl.min_horizontal("end_ms", pl.col("other_end_ms") + offset),
        )
        .pipe(within_period, tables.period_ms)
    )
    swapped = own.with_columns(row="other_row", other_row="row")
    return met.join(pl.concat([own, swapped]), on=own.columns, how="anti")


def closed_waits(tables: Tables, chosen: shapes.Assignments) -> shapes.Unusable:
    """The usable assignments whose vehicle, with this partner, waits through a closure."""
    holds, closures = tables.optional("linked_holds", chosen), tables.optional("closures")
    holds = holds.join(chosen.filter("is_usable"), on="assignment_id", how="semi")
    firsts = holds.select("hold_id", "resource", "start_ms", assignment="assignment_id")
    waits = (
        tables.optional("hold_pairs")
        .filter("is_wait")
        .join(firsts, on="hold_id")
        .join(holds.select("end_ms", other_hold_id="hold_id"), on="other_hold_id")
        .with_columns(pl.col("end_ms") + pl.col("offset_ms"))
    )
    if tables.period_ms:
        waits = waits.with_columns(into_period(tables.period_ms))
    met = meeting_closures(waits, closures, tables.touching, tables.period_ms).unique()
    cause = pl.lit("its vehicle waits through a closure")
    closed = met.select(assignment_id="assignment", unusable_resource="resource")
    return (
        chosen.select("assignment_id", "train", "assignment")
        .join(closed, on="assignment_id")
        .with_columns(
            unusable_cause=cause, unusable_reason=cause + " on " + pl.col("unusable_resource")
        )
        .select(schemas.UNUSABLE.names())
    )
