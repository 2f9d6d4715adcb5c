"""Links between visits: the turns, joins and divides of one vehicle, and connections."""

import polars as pl
from railcliques.transforms.core import shapes
from railcliques.transforms.core.durations import to_ms
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.links.inferred import inferred_links
from railcliques.transforms.timetable.events import at_visit, visit_before
from railcliques.transforms.timetable.infrastructure import Infrastructure
from railcliques.transforms.timetable.schedule import CONNECTION, COUPLED, SAME_VEHICLE, StatedLinks
from railcliques.transforms.timetable.visits import at_both_ends, with_visit_values

_LONG_TURNS = "turns longer than --max-turn, holding nothing in between"
_PAIR = ("visit", "other_visit")
_DETAILS = ("train", "sequence", "place", "arrival_ms", "departure_ms", "is_first", "is_last")
_GAP = pl.col("other_departure_ms") - pl.col("arrival_ms")
_IS_VEHICLE = ~pl.col("tie").is_in([CONNECTION, COUPLED])
CUT_LINKS = "links with trains outside the run, whose order is not checked"
"""As the summary counts them."""


def link_visits(
    stated: StatedLinks,
    visits: shapes.Visits,
    visit_of_call: shapes.VisitOfCall,
    journeys: shapes.PlacedJourneys,
    infrastructure: Infrastructure,
    settings: Settings,
) -> tuple[shapes.VisitLinks, shapes.Visits]:
    """The links, and the visits with the tracks that the links reveal.

    A link has the `_DETAILS` of both visits, and:

    - `kind`, `min_ms`, and the plan's `slack_ms` beyond that, which is null without times;
    - `is_wait`: the vehicle stays at the place in between. `is_stand`: and on one known track.
    """
    others = visit_of_call.select(other="train", other_sequence="sequence", other_visit="visit")
    links = (
        stated.join(visit_of_call, on=["train", "sequence"])
        .join(others, on=["other", "other_sequence"])
        .select(*_PAIR, "tie", "min_ms", "offset_ms", is_inferred=False)
        .pipe(_completed, visits, settings)
    )
    visits = _with_partners_tracks(visits, links)
    if settings.infer_links is not None:
        with_turns = visits.with_columns(min_turn_ms=infrastructure.by_place("min_turn", settings))
        within_ms = to_ms(settings.infer_links)
        inferred = inferred_links(with_turns, journeys, links.filter(_IS_VEHICLE), within_ms)
        links = pl.concat([links, _completed(inferred, visits, settings)])

    kind = (
        pl.when(~_IS_VEHICLE)
        .then("tie")
        .when(pl.col("is_last") & pl.col("other_is_first"))
        .then(pl.lit("turn"))
        .when("other_is_first")
        .then(pl.lit("divide"))
        .otherwise(pl.lit("join"))
    )
    min_turn_ms = _GAP.clip(0, infrastructure.by_place("min_turn", settings))
    min_ms = pl.when(_IS_VEHICLE).then(min_turn_ms).when(tie=COUPLED).then(_GAP).otherwise("min_ms")
    if settings.trust_plan:
        min_ms = pl.when(min_ms > _GAP).then(_GAP).otherwise(min_ms)
    links = (
        at_both_ends(links, visits, "track", "is_ignored")
        .with_columns(kind=kind, min_ms=min_ms)
        .with_columns(
            slack_ms=_GAP - pl.col("min_ms"),
            is_stand=pl.col("is_wait")
            & (pl.col("track") == pl.col("other_track")).fill_null(False)
            & ~pl.col("is_ignored"),
        )
    )
    return links.sort(*_PAIR, "kind"), visits


def not_held(links: shapes.VisitLinks) -> dict[str, int]:
    """The vehicle links that hold no platform in between, counted by reason."""
    changes_track = (
        (pl.col("tie") != SAME_VEHICLE)
        | (pl.col("place") != pl.col("other_place"))
        | (pl.col("track") != pl.col("other_track")).fill_null(False)
    )
    why = (
        pl.when(pl.col("slack_ms").is_null())
        .then(pl.lit("links at calls without a time"))
        .when(pl.col("is_inferred") & ~pl.col("is_wait"))
        .then(pl.lit("turns inferred without a track, holding nothing in between"))
        .when(_IS_VEHICLE & changes_track)
        .then(pl.lit("turns and joins that change track, holding nothing in between"))
        .when(_IS_VEHICLE & ~pl.col("is_wait"))
        .then(pl.lit(_LONG_TURNS))
    )
    return dict(sorted(links.select(why).to_series().drop_nulls().value_counts().rows()))


def _completed(links: pl.DataFrame, visits: pl.DataFrame, settings: Settings) -> pl.DataFrame:
    """Each link once and the right way round, with its visits' details and `is_wait`."""
    links = _detailed(links.filter(pl.col("visit") != pl.col("other_visit")), visits)
    # A vehicle goes on from a train that ends, or into one that starts. Of two that both
    # start or both end there, the earlier leads.
    role, other_role = (
        pl.col(f"{side}is_last").cast(pl.Int8) - pl.col(f"{side}is_first").cast(pl.Int8)
        for side in ("", "other_")
    )
    is_reversed = _IS_VEHICLE & (
        (role < other_role) | ((role == other_role) & (role != 0) & (_GAP < 0))
    )
    turned = links.select(
        "tie",
        "min_ms",
        "is_inferred",
        offset_ms=pl.when(is_reversed).then(-pl.col("offset_ms")).otherwise("offset_ms"),
        visit=pl.when(is_reversed).then("other_visit").otherwise("visit"),
        other_visit=pl.when(is_reversed).then("visit").otherwise("other_visit"),
    )
    distinct = turned.sort("min_ms", "tie").filter(
        pl.struct(*_PAIR, _IS_VEHICLE, is_coupled=pl.col("tie") == COUPLED).is_last_distinct()
    )
    idle_ms = pl.max_horizontal(
        pl.col("other_arrival_ms") - pl.col("departure_ms"),
        pl.col("arrival_ms") - pl.col("other_departure_ms"),
    )
    is_wait = (
        (pl.col("tie") == SAME_VEHICLE)
        & ((pl.col("train") != pl.col("other_train")) | (pl.col("offset_ms") != 0))
        & (pl.col("place") == pl.col("other_place"))
        & (pl.col("is_inferred") | (idle_ms <= to_ms(settings.max_turn)))
    )
    return _detailed(distinct, visits).with_columns(is_wait=is_wait.fill_null(False))


def _detailed(links: pl.DataFrame, visits: pl.DataFrame) -> pl.DataFrame:
    other_times = pl.col("other_arrival_ms", "other_departure_ms") + pl.col("offset_ms")
    return at_both_ends(links, visits, *_DETAILS).with_columns(other_times)


def _with_partners_tracks(visits: pl.DataFrame, links: pl.DataFrame) -> pl.DataFrame:
    """A portion without a platform of its own stands at its partner's."""
    waits = at_both_ends(links.filter("is_wait"), visits, "track", "is_ignored").sort(_PAIR)
    offered = pl.concat(
        [
            waits.filter(~pl.col("other_is_ignored")).select("visit", offered="other_track"),
            waits.filter(~pl.col("is_ignored")).select(visit="other_visit", offered="track"),
        ]
    )
    first = offered.drop_nulls().unique("visit", keep="first")
    lacking = first.filter(visits["track"].gather(first["visit"]).is_null())
    return with_visit_values(visits, lacking.rename({"offered": "track"}))


def resolve_links(
    links: shapes.VisitLinks, journeys: shapes.KeptJourneys, visits: shapes.Visits
) -> shapes.VisitLinks:
    """The links of present journeys, with `is_cut` where the partner is absent.

    In a period, an absent partner's repetition takes its place, `offset_ms` away. A link of one
    with its own repetition `is_own_lap`, and is cut too: both ends move together.
    """
    present = journeys.filter("is_present")["train"].implode()
    is_present = pl.col("train", "other_train").is_in(present)
    is_with_itself = (pl.col("train") == pl.col("other_train")) & (pl.col("offset_ms") != 0)
    links = links.filter(pl.any_horizontal(is_present)).with_columns(
        is_cut=~pl.all_horizontal(is_present) | is_with_itself, is_own_lap=is_with_itself
    )
    if "pattern" not in journeys:
        return links

    repetitions = _repetitions(journeys, visits)
    moved = links.filter("is_cut")
    for side, sign in (("", -1), ("other_", 1)):
        stand_in = repetitions.rename({"absent_visit": f"{side}visit"})
        moved = moved.join(stand_in, on=f"{side}visit", how="left", maintain_order="left").select(
            pl.exclude(f"{side}visit", f"{side}train", f"{side}sequence", "offset_ms", "^new_.*$"),
            *(
                pl.coalesce(f"new_{name}", f"{side}{name}").alias(f"{side}{name}")
                for name in ("visit", "train", "sequence")
            ),
            offset_ms=pl.col("offset_ms") + sign * pl.col("new_lap_ms").fill_null(0),
        )
    is_own_lap = moved["train"] == moved["other_train"]
    is_whole = moved.select(pl.all_horizontal(is_present)).to_series() & ~is_own_lap
    cut = links.filter("is_cut").with_columns(is_own_lap=is_own_lap).filter(~is_whole)
    whole = moved.filter(is_whole).with_columns(is_cut=False).select(links.columns)
    # A link across the period's edge is met twice, once from each side.
    return pl.concat([links.filter(~pl.col("is_cut")), whole, cut]).unique(
        ["visit", "other_visit", "kind"], keep="first", maintain_order=True
    )


def resolve_couplings(
    spots: shapes.CoupledSpots, journeys: shapes.KeptJourneys, visits: shapes.Visits
) -> shapes.Couplings:
    """Add `offset_ms`: in a period, an absent portion's repetition runs beside a present one."""
    spots = spots.with_columns(offset_ms=pl.lit(0, pl.Int64))
    if "pattern" not in journeys:
        return spots
    repetitions = _repetitions(journeys, visits)
    present = journeys.filter("is_present")["train"].implode()
    in_run = visits.filter(pl.col("train").is_in(present))["visit"].implode()
    found = [spots]
    for absent, partner, sign in (("spot", "other_spot", -1), ("other_spot", "spot", 1)):
        spot = pl.col(absent)
        found.append(
            spots.filter(visit_before(pl.col(partner)).is_in(in_run))
            .with_columns(absent_visit=visit_before(spot))
            .join(repetitions, on="absent_visit", maintain_order="left")
            .with_columns(
                (spot - at_visit("absent_visit") + at_visit("new_visit")).alias(absent),
                offset_ms=sign * pl.col("new_lap_ms"),
            )
            .select(spots.columns)
        )
    return pl.concat(found).unique(maintain_order=True)


def _repetitions(journeys: pl.DataFrame, visits: pl.DataFrame) -> pl.DataFrame:
    """For each `absent_visit` that is repeated, the present one: `new_visit`, `new_lap_ms`, ..."""
    present = journeys.filter("is_present").select(
        "pattern", new_train="train", new_name="name", new_first_ms="first_ms"
    )
    twins = (
        journeys.filter(~pl.col("is_present"))
        .join(present, on="pattern")
        .sort(pl.col("name") != pl.col("new_name"), "new_train")
        .unique("train", keep="first")
        .select("train", "new_train", new_lap_ms=pl.col("first_ms") - pl.col("new_first_ms"))
    )
    steps = visits.select("train", "visit", "sequence", step=pl.int_range(pl.len()).over("train"))
    new_steps = steps.select("step", pl.col("train", "visit", "sequence").name.prefix("new_"))
    return (
        twins.join(steps, on="train")
        .join(new_steps, on=["new_train", "step"])
        .select("^new_.*$", absent_visit="visit")
    )
