"""The conflicts that a plan has, with how long each may last."""

import polars as pl
from railcliques.transforms.cliques.merge import merged_by, stays_by
from railcliques.transforms.cliques.overlaps import overlaps, within_period
from railcliques.transforms.core import schemas, shapes
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.links.nearby import PAIR
from railcliques.transforms.links.selected import of_two_vehicles
from railcliques.transforms.links.stands import tied_together

_START, _END = pl.col("start_ms"), pl.col("end_ms")
_IN_ORDER = {
    "train": pl.min_horizontal("train", "other_train"),
    "other_train": pl.max_horizontal("train", "other_train"),
}


def allowances_of(tables: Tables, held: shapes.Held) -> shapes.Excused:
    """Each conflict of the plan, with how long its pair may overlap there, at any time of day.

    `held` is what the plan holds, each train with all of its own hold and its vehicle's wait.
    """
    conflicts = _named(of_two_vehicles(tables, _meetings(tables, held), held), held)
    measured = _overlaps_of(tables, held, conflicts.select(PAIR).unique())
    limited = measured.with_columns(pl.col("overlap_ms").max().over(PAIR))
    # These conflict only while they also stand together, and may do so nowhere else.
    unmeasured = conflicts.join(measured, on=PAIR, how="anti").with_columns(overlap_ms=None)
    return pl.concat(schemas.conform(rows, schemas.EXCUSED) for rows in (limited, unmeasured))


def with_excuses(tables: Tables, conflicts: shapes.Conflicts, held: shapes.Held) -> shapes.Judged:
    """Add the `planned_ms` that the pair may overlap there, and whether it `is_excused`."""
    excused = pl.concat(map(tables.optional, ("excused", "unjudged")))
    excused = excused.select(*PAIR, planned_ms="overlap_ms", is_planned=True)
    pairs = conflicts.select("resource", **_IN_ORDER).join(
        excused, on=PAIR, how="left", maintain_order="left"
    )
    now = longest(_overlaps_of(tables, held, pairs.filter("is_planned").select(PAIR).unique()))
    pairs = pairs.join(now.select(*PAIR, "overlap_ms"), on=PAIR, how="left", maintain_order="left")
    is_no_worse = (pl.col("overlap_ms") <= pl.col("planned_ms").fill_null(-1)).fill_null(True)
    is_excused = pl.col("is_planned").fill_null(False) & is_no_worse
    return conflicts.hstack(pairs.select("planned_ms", is_excused=is_excused))


def with_companions(
    excused: shapes.Excused, holds: shapes.NamedHolds, pairs: shapes.HoldPairs
) -> shapes.Exemptions:
    """The pairs of trains whose conflicts on a resource this room alone keeps in bounds.

    The trains of one wait share it out among them. So if one is excused, the others come too,
    with a null `overlap_ms`: for them any conflict is too much.
    """
    waits = tied_together(pairs.filter("is_wait").select("hold_id", "other_hold_id", "offset_ms"))
    members = holds.select("resource", "train", member="hold_id").unique().join(waits, on="member")
    companions = members.join(members.select("group", companion="train"), on="group")
    companions = companions.select("resource", "train", "companion").unique()
    widened = excused.select(PAIR)
    for side in ("train", "other_train"):
        found = widened.join(companions, left_on=["resource", side], right_on=PAIR[:2])
        widened = pl.concat([widened, found.with_columns(pl.col("companion").alias(side))[PAIR]])
    others = (
        widened.with_columns(**_IN_ORDER)
        .filter(pl.col("train") != pl.col("other_train"))
        .unique()
        .join(pl.concat([excused[PAIR], _one_vehicle(pairs, holds)]), on=PAIR, how="anti")
    )
    return pl.concat([excused.select(*PAIR, "overlap_ms"), others], how="diagonal").sort(PAIR)


def _one_vehicle(pairs: pl.DataFrame, holds: pl.DataFrame) -> pl.DataFrame:
    owners = holds.select("hold_id", "resource", "train").unique()
    others = owners.select(other_hold_id="hold_id", other_train="train")
    both = pairs.join(owners, on="hold_id").join(others, on="other_hold_id")
    return both.select("resource", **_IN_ORDER).unique()


def with_stays(holds: shapes.NamedHolds) -> shapes.NamedHolds:
    """A linked train's holds come in pieces. Add the `hold_id` that stands for their `stay`."""
    _, stay = stays_by(holds, "resource", "assignment_id", "state")
    return holds.with_columns(stay=holds["hold_id"].gather(stay))


def together(members: pl.DataFrame, pairs: pl.DataFrame) -> pl.DataFrame:
    """Each `stay` and `other_stay`, both ways round, that have holds of one vehicle."""
    members = members.select("stay", "hold_id").unique()
    ends = ("hold_id", "other_hold_id")
    same = members.select("hold_id", other_hold_id="hold_id")
    tied = pl.concat(
        [same, pairs.select(ends), pairs.select(hold_id=ends[1], other_hold_id=ends[0])]
    )
    others = members.select(pl.all().name.prefix("other_"))
    return tied.join(members, ends[0]).join(others, ends[1]).select("stay", "other_stay").unique()


def _overlaps_of(tables: Tables, held: pl.DataFrame, pairs: pl.DataFrame) -> pl.DataFrame:
    """The meetings of these pairs, but for those of stays that are one vehicle's."""
    sides = pl.concat(pairs.select("resource", train=side) for side in PAIR[1:])
    stays = held.join(sides, on=PAIR[:2], how="semi")
    if "hold_id" not in stays:
        return _named(_meetings(tables, stays), stays).join(pairs, on=PAIR, how="semi")
    linked = with_stays(stays.drop_nulls("hold_id"))
    plain = stays.filter(pl.col("hold_id").is_null())
    stays = pl.concat(
        [plain, merged_by(linked, "resource", "assignment_id", "state")], how="diagonal"
    )
    met = _meetings(tables, stays)
    met = met.with_columns(
        stay=stays["stay"][met["row"]], other_stay=stays["stay"][met["other_row"]]
    )
    met = met.join(together(linked, tables.optional("hold_pairs")), ["stay", "other_stay"], "anti")
    return _named(met, stays).join(pairs, on=PAIR, how="semi")


def _meetings(tables: Tables, rows: pl.DataFrame) -> pl.DataFrame:
    return overlaps(within_period(rows, tables.period_ms), tables.touching, tables.period_ms)


def _named(met: pl.DataFrame, rows: pl.DataFrame) -> pl.DataFrame:
    one = rows.select("resource", "train")[met["row"]]
    return (
        one.with_columns(*met, other_train=rows["train"].gather(met["other_row"]))
        .filter(pl.col("train") != pl.col("other_train"))
        .select("resource", _START, _END, **_IN_ORDER, overlap_ms=_END - _START)
    )


def longest(meetings: shapes.Excused) -> shapes.Excused:
    """One for each pair."""
    return meetings.sort(_START - _END, "start_ms").unique(PAIR, keep="first")
