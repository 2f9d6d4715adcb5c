"""The data in a report: all of the run, or as much as keeps the page quick to open."""

import polars as pl
from railcliques.transforms.core.errors import counted
from railcliques.transforms.links.selected import broken_links
from railcliques.transforms.results.occupancy import occupancy
from railcliques.transforms.results.pictures.pack import Pack
from railcliques.transforms.results.pictures.sides import PLAN, Sides, bars_of, on_side, texts

MOST = {
    "train": 50_000,
    "call": 600_000,
    "resource": 60_000,
    "bar": 900_000,
    "other bar": 200_000,
    "conflict": 100_000,
    "encounter": 20_000,
    "unusable assignment": 2_000,
}
"""A *bar* is held in the plan or the selection, and an *other bar* by another candidate."""
_ID = pl.col("id")


def packed_run(sides: Sides) -> tuple[Pack, list[str]]:
    """With what it lacks, in words."""
    tables, conflicts = sides.tables, sides.conflicts()
    faults = conflicts.filter(pl.col("status").is_in(["conflict", "overload"]))
    all_trains, all_resources = _ranked_trains(sides, faults), _ranked_resources(sides, faults)
    trains = all_trains.filter(pl.col("call_count").cum_sum() <= MOST["call"]).head(MOST["train"])
    resources = all_resources.head(MOST["resource"])
    pack = Pack(tables, sides.names, trains.drop("call_count"), resources)

    with_bars, whole = (resources.filter(flag)["id"] for flag in ("has_bars", "is_whole"))
    chosen = pl.concat(review.chosen["assignment_id"] for review in sides.reviews.values())
    is_whole = pl.col("resource").is_in(whole.implode())
    allocations = tables.scan("allocations").filter(
        pl.col("resource").is_in(with_bars.implode()),
        is_whole | pl.col("assignment_id").is_in(chosen.implode()),
    )
    bars = bars_of(allocations, sides.held_on(with_bars))
    pack.add_bars(bars)
    pack.add_cliques(bars.filter(is_whole))
    pack.add_journeys(sides, conflicts.head(MOST["conflict"]))
    _add_findings(pack, sides)
    pack.add("hits", sides.hits())
    pack.add("tracks", tables.optional("segments"))

    encounter_count = sum(len(review.encounters) for review in sides.reviews.values())
    counts = [
        ("{}", "train", len(all_trains), pack.count("trains")),
        ("{}", "encounter", encounter_count, pack.count("encounters")),
        ("{}", "overlap", len(conflicts), pack.count("conflicts")),
        ("{}", "resource", len(all_resources), len(resources)),
        ("the blocking times on {}", "resource", len(resources), len(with_bars)),
    ]
    return pack, [
        words.format(f"{total - held:,} of its {counted(total, noun)}")
        for words, noun, total, held in counts
        if held < total
    ]


def _ranked_trains(sides: Sides, faults: pl.DataFrame) -> pl.DataFrame:
    """Those that something happens to come first, and then the earliest."""
    in_conflict = _ID.is_in(pl.concat([faults["train"], faults["other_train"]]).implode())
    starts = sides.reviews[PLAN].held.group_by(id="train").agg(pl.col("start_ms").min())
    return (
        sides.trains()
        .join(sides.calls.group_by(id="train").len("call_count"), on="id", how="left")
        .join(starts, on="id", how="left")
        .sort(~(in_conflict | pl.col("is_moved") | pl.col("is_dropped")), "start_ms", "id")
        .with_columns(pl.col("call_count").fill_null(0))
        .drop("start_ms")
    )


def _ranked_resources(sides: Sides, faults: pl.DataFrame) -> pl.DataFrame:
    """Each `has_bars` while there is room, and `is_whole` if it has those of all candidates."""
    tables, held = sides.tables, sides.reviews[PLAN].held
    length_ms = pl.col("end_ms") - pl.col("start_ms")
    use = held.group_by("resource").agg(
        train_count=pl.len(), shortest_ms=length_ms.min(), has_states=pl.col("state").count() > 0
    )
    counts = [
        use,
        tables.scan("allocations").group_by("resource").len("allocation_count").collect(),
        faults.group_by("resource").len("fault_count"),
    ]
    resources = tables.resources.select("resource", "is_assumed", "kind")
    for each in counts:
        resources = resources.join(each, on="resource", how="left")
    others = (pl.col("allocation_count").cast(pl.Int64) - pl.col("train_count")).clip(0)
    has_bars = pl.col("train_count").cum_sum() <= MOST["bar"]
    is_entry = pl.col("kind") == "entry"
    return (
        resources.with_columns(pl.col("^.*_count$").fill_null(0))
        .sort(
            "fault_count",
            "is_assumed",
            "train_count",
            "resource",
            descending=[True, False, True, False],
        )
        .select(
            "allocation_count",
            id="resource",
            headway_ms=pl.when(is_entry).then("shortest_ms"),
            is_unchecked=is_entry & pl.col("has_states") & ~pl.col("is_assumed"),
            has_bars=has_bars,
            is_whole=has_bars & ((others == 0) | (others.cum_sum() <= MOST["other bar"])),
        )
    )


def _add_findings(pack: Pack, sides: Sides) -> None:
    tables, names = sides.tables, sides.names
    encounters, broken = [], []
    for side, review in reversed(sides.reviews.items()):
        leading = review.leading(MOST["encounter"], of_a_series=MOST["encounter"])
        encounters.append(on_side(review.described(leading, names), side))
        broken.append(on_side(broken_links(tables, review.chosen), side))
    pair = pl.col("train", "other_train", "^in_.*$")
    facts = ("start_ms", "end_ms", "where", "remedy", "series", "series_size", "every_ms")
    pack.add("encounters", pl.concat(encounters).select(pair, *facts))
    pack.add("broken_links", pl.concat(broken).select(pair, "kind", "place", "short_ms"))

    moved = sides.moves.sort("cost", pl.col("shift_ms").abs(), descending=True, maintain_order=True)
    before = sides.reviews[PLAN].chosen.select("train", before="assignment")
    now = texts(map(names.assignment, moved.to_dicts()))
    moves = moved.select("train", "cost", "late_ms", now=now)
    pack.add("moves", moves.join(before, on="train", how="left", maintain_order="left"))

    unusable = tables.scan("assignments").filter(~pl.col("is_usable"))
    unusable = unusable.sort(~pl.col("is_planned"), "assignment_id")
    some = unusable.head(MOST["unusable assignment"]).collect()
    name, why = (texts(map(say, some.to_dicts())) for say in (names.assignment, names.why_unusable))
    pack.add("unusable", some.select("train", name=name, why=why))

    shares = tables["occupancy"] if "occupancy" in tables else occupancy(tables)
    busiest = shares.sort("hour_share", "day_share", descending=True, maintain_order=True)
    pack.add("occupancy", busiest.drop("place", "other_place", "via", "line", "track"))
