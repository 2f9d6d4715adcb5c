"""What binds two trains in a search beside their resources, and what lets their holds overlap."""

import polars as pl
from railcliques.transforms.candidates.paths.records import NEVER, NOBODY
from railcliques.transforms.candidates.paths.steps import Steps
from railcliques.transforms.cliques.merge import stays_by
from railcliques.transforms.core.components import leaders

_HOLD, _OTHER_HOLD = ["resource", "hold"], ["resource", "other_hold"]
_OWNER, _KEYS = ["resource", "train"], ["key", "other_key"]


def ties_of(
    described: Steps,
    links: pl.DataFrame,
    pairs: pl.DataFrame,
    steps: pl.DataFrame,
    pieces: pl.DataFrame,
) -> pl.DataFrame:
    """The fields of `TIE`, with each tie `listed_under` both of its trains in turn."""
    numbers = steps.select("train", "call", "number").unique()
    calls = described.step_calls.join(numbers, on=["train", "call"])
    arrivals = calls.select(
        "train", "sequence", "number", "call", at_exit="arrives_at_exit", offset="arrival_ms"
    )
    departures = calls.select(
        other_train="train",
        other_sequence="sequence",
        other="number",
        other_call="call",
        other_at_exit="departs_at_exit",
        other_offset="departure_ms",
    )
    orders = (
        links.join(arrivals, on=["train", "sequence"])
        .join(departures, on=["other_train", "other_sequence"])
        .with_columns(offset=pl.col("offset") + pl.col("min_ms"), hold=None, track=NOBODY)
    )
    # A vehicle waits from the start of the one train's hold to the start of the other's.
    track = pl.col("track_code")
    choices = steps.group_by("number", "call").agg(choices=track.n_unique())
    starts = (
        pieces.drop_nulls("hold")
        .join(choices, ["number", "call"], maintain_order="left")
        .with_columns(track=pl.when(track.n_unique().over(_HOLD) < pl.col("choices")).then(track))
        .sort(pl.col("planned_entry_ms").is_null(), maintain_order=True)
        .unique(_HOLD, keep="first")
        .select(*_HOLD, "piece", "number", "call", "track", at_exit="from_exit", offset="start_ms")
    )
    others = starts.select("resource", pl.exclude("resource").name.prefix("other_"))
    waits = (
        pairs.filter("is_wait")
        .join(starts, on=_HOLD)
        .join(others, on=_OTHER_HOLD)
        .filter((pl.col("track") == pl.col("other_track")).fill_null(True))
        .with_columns(
            hold="piece", other="other_number", track=pl.coalesce("track", "other_track", NOBODY)
        )
    )
    fields = [f"{side}{name}" for side in ("", "other_") for name in ("call", "at_exit", "offset")]
    ties = pl.concat(
        [
            rows.select("hold", "other", "track", *fields, train="number")
            for rows in (waits, orders)
        ],
        how="vertical_relaxed",
    ).filter(pl.col("train") != pl.col("other"))
    listed = pl.concat(ties.with_columns(listed_under=side) for side in ("train", "other"))
    return listed.sort("listed_under", pl.exclude("listed_under"))


def keyed_by_vehicle(holds: pl.DataFrame, pairs: pl.DataFrame) -> pl.DataFrame:
    """On a resource with a `capacity`, the holds that `pairs` tie get one `key`, and so do a
    train's others."""
    is_counted = pl.col("capacity").is_not_null()
    ties = _keys_of(pairs, holds.filter(is_counted)).cast(pl.Int64)
    is_tied = pl.col("key").cast(pl.Int64).is_in(pl.concat(ties.get_columns()).implode())
    vehicle = pl.Series(leaders(len(holds), ties.to_numpy())).gather(holds["key"])
    train = pl.when(~is_tied).then("key").min().over(_OWNER)
    key = pl.when(is_tied).then(vehicle).when(is_counted).then(train).otherwise("key")
    return holds.with_columns(key=key.cast(holds.schema["key"]))


def _keys_of(pairs: pl.DataFrame, holds: pl.DataFrame) -> pl.DataFrame:
    keys = holds.drop_nulls("hold").select(*_HOLD, "key").unique()
    others = keys.select("resource", other_hold="hold", other_key="key")
    return pairs.join(keys, on=_HOLD).join(others, on=_OTHER_HOLD).select(_KEYS)


def excuses_by_key(
    steps: pl.DataFrame,
    holds: pl.DataFrame,
    firm: pl.DataFrame,
    pairs: pl.DataFrame,
    allowances: pl.DataFrame,
) -> pl.DataFrame:
    """`key` and the fields of `EXCUSE`, both ways round. One vehicle's holds may always overlap."""
    own = _keys_of(pairs, holds)
    found = pl.concat([own, _allowed(steps, holds, firm, allowances)], how="diagonal").with_columns(
        pl.col("length").fill_null(0),
        start=pl.col("start").fill_null(-NEVER),
        end=pl.col("end").fill_null(NEVER),
        is_at_any_time=pl.col("length").is_not_null(),
    )
    mirrored = found.with_columns(key="other_key", other_key="key")
    both = pl.concat([found, mirrored]).sort(*_KEYS, "start")
    return both.unique(_KEYS, keep="first", maintain_order=True)


def _allowed(
    steps: pl.DataFrame, holds: pl.DataFrame, firm: pl.DataFrame, allowances: pl.DataFrame
) -> pl.DataFrame:
    """The allowances, for each pair of holds.

    A limit is on whole allocations. Holds that can merge with others could exceed it together, so
    those may overlap only during a planned conflict, which is never too long.
    """
    concerned = pl.concat(allowances.select("resource", train=t) for t in ("train", "other_train"))
    holds = holds.join(concerned, on=_OWNER, how="semi")
    firm = firm.with_columns(planned_start="start_ms", is_whole=True)
    both = [holds.with_columns(is_whole=_is_whole(steps, holds)), firm]
    sides = pl.concat(rows.select(*_OWNER, "key", "planned_start", "is_whole") for rows in both)
    others = sides.select("resource", pl.exclude("resource").name.prefix("other_"))
    met = allowances.join(sides, on=_OWNER).join(others, on=["resource", "other_train"])
    are_whole = pl.col("is_whole") & pl.col("other_is_whole")
    # Of several planned conflicts, theirs is the first that is not over when both have begun.
    is_over = pl.col("end_ms") < pl.max_horizontal("planned_start", "other_planned_start")
    return met.filter(are_whole | ~is_over.fill_null(False)).select(
        *_KEYS,
        length=pl.when(are_whole).then("overlap_ms"),
        start="start_ms",
        end="end_ms",
    )


def _is_whole(steps: pl.DataFrame, holds: pl.DataFrame) -> pl.Series:
    """Whether each hold stays apart from its train's others, even in the quickest run.

    A least length and a vehicle's wait begin with their hold, so the longest of them is the whole.
    """
    calls = steps.drop_nulls("call").group_by("train", "call").agg(stay=pl.col("least_ms").min())
    calls = calls.sort("call").with_columns(leaves=pl.col("stay").cum_sum().over("train"))

    def quickest(at_exit: str) -> pl.Expr:
        return pl.col("leaves") - pl.when(at_exit).then(0).otherwise("stay")

    # Each span takes in the moments that it moves with, so waiting can only part two of them.
    before = pl.min_horizontal("start_ms", 0)
    after = pl.max_horizontal("end_ms", pl.col("start_ms") + pl.col("least_ms"), 0)
    end = pl.when(pl.col("hold").is_null()).then(quickest("until_exit") + after)  # or it may wait
    spans = holds.join(calls, on=["train", "call"], how="left", maintain_order="left").with_columns(
        start_ms=(quickest("from_exit") + before).fill_null(-NEVER), end_ms=end.fill_null(NEVER)
    )
    _, stay = stays_by(spans, *_OWNER)
    return spans.select(pl.col("key").n_unique().over(pl.Series(stay)) == 1).to_series()
