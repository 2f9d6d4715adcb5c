"""How closely vehicles follow each other at a platform, and which platforms hold two."""

import polars as pl
from railcliques.transforms.blocking.evidence import repeated, workings_of
from railcliques.transforms.blocking.traffic import Traffic
from railcliques.transforms.core.durations import UNIT_MS, format_ms
from railcliques.transforms.core.frames import decoded
from railcliques.transforms.links.stands import tied_together
from railcliques.transforms.survey.entries import Entry, closest_first, seen
from railcliques.transforms.survey.findings import Findings
from railcliques.transforms.survey.passages import confirmed
from railcliques.transforms.timetable.events import visit_at

_PLATFORM = ["place", "track"]
_GAP = pl.col("gap_ms")


def survey_platforms(found: Findings, least_gap_ms: int) -> None:
    """From two vehicles in a row on a track, closer than the margins allow."""
    declared = found.declared.places.items()

    def is_declared(*keys: str) -> pl.Expr:
        return pl.col("place").is_in([at for at, own in declared if own.model_fields_set & {*keys}])

    close = pl.concat(decoded(_successions(traffic, least_gap_ms)) for traffic in found.traffics)
    overlapping = close.filter(_GAP < 0, ~is_declared("holds_two"))
    roomy = repeated(overlapping, _PLATFORM).rows()
    roomy += [(name, track) for name, place in declared for track in place.holds_two]
    shared = pl.DataFrame(roomy, dict.fromkeys(_PLATFORM, pl.String), orient="row")
    in_turn = close.join(shared, on=_PLATFORM, how="anti", maintain_order="left")
    following = confirmed(in_turn.filter(_GAP >= 0, ~is_declared("setup", "release")), "place")
    least = following.group_by("place").agg(least_ms=_GAP.min())
    is_too_close = (pl.col("least_ms") > _GAP).fill_null(True)
    found.leave_unexplained(in_turn.join(least, on="place", how="left").filter(is_too_close))

    sharing = closest_first(overlapping.join(shared, on=_PLATFORM), *_PLATFORM)
    places = sorted({*least["place"], *(place for place, _ in sharing)})
    entries = {place: Entry("places", [found.called(place)], {}, place) for place in places}
    for place, rows in closest_first(following, "place").items():
        # Both margins shrink alike.
        gap_s, setup_ms = rows[0]["gap_ms"] // 1000, rows[0]["setup_ms"]
        setup_s = gap_s * setup_ms // (setup_ms + rows[0]["release_ms"])
        for key, seconds in (("setup", setup_s), ("release", gap_s - setup_s)):
            entries[place].values[key] = format_ms(seconds * UNIT_MS["s"])
        entries[place].evidence.append(seen(rows, "followed closely at a platform", found.clock))
    for (place, track), rows in sharing.items():
        entries[place].values.setdefault("holds_two", []).append(track)
        entries[place].evidence.append(seen(rows, f"stood on track {track} at once", found.clock))
    found.entries += entries.values()
    found.counts |= {"shorter_margins": len(least), "shared_platforms": len(sharing)}


def _successions(traffic: Traffic, least_gap_ms: int) -> pl.DataFrame:
    coupled = traffic.coupled_spots.select(
        visit=visit_at(pl.col("spot")), other_visit=visit_at(pl.col("other_spot"))
    )
    stands = traffic.links.filter("is_stand").select("visit", "other_visit")
    ties = pl.concat([stands, coupled.drop_nulls()]).with_columns(offset_ms=0)
    stays = (
        traffic.visits.filter("is_kept", ~pl.col("is_ignored"))
        .drop_nulls(["track", "arrival_ms"])
        .join(tied_together(ties), left_on="visit", right_on="member", how="left")
        .join(workings_of(traffic), on="train")
        .sort("arrival_ms", "visit")
        .group_by(*_PLATFORM, pl.coalesce("group", "visit"), maintain_order=True)
        .agg(
            pl.col("train", "number", "working", "arrival_ms", "setup_ms", "release_ms").first(),
            pl.col("departure_ms").max(),
        )
    )
    # Each is measured against the one before it that leaves last.
    leaves_last = pl.when(pl.col("departure_ms") == pl.col("departure_ms").cum_max())
    before = {
        f"other_{name}": leaves_last.then(name).forward_fill().shift().over(_PLATFORM)
        for name in ("train", "number", "working", "departure_ms")
    }
    gap_ms = pl.col("arrival_ms") - pl.col("other_departure_ms") - least_gap_ms
    return (
        stays.with_columns(**before)
        .with_columns(gap_ms=gap_ms, leaves_ms="arrival_ms")
        .filter(pl.col("setup_ms") + pl.col("release_ms") > _GAP)
        .filter(pl.col("train") != pl.col("other_train"))
    )
