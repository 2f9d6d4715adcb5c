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
    gap: int,
) -> pl.DataFrame:
    """The fields of `TIE`, in the order of the trains' `number`. Waits end later by the `gap`."""
    calls = described.step_calls.join(steps["train", "call", "number"].unique(), ["train", "call"])
    arrivals = calls.with_columns(at_exit="arrives_at_exit", offset="arrival_ms")
    departures = calls.with_columns(at_exit="departs_at_exit", offset="departure_ms")
    orders = (
        links.join(arrivals, on=["train", "sequence"])
        .join(_as_other(departures), on=["other_train", "other_sequence"])
        .with_columns(pl.col("offset") + pl.col("min_ms"), hold=None, track=NOBODY)
    )
    # A vehicle waits from the start of the one train's hold to the start of the other's.
    track = pl.col("track_code")
    choices = steps.group_by("number", "call").agg(choices=track.n_unique())
    starts = (
        pieces.drop_nulls("hold")
        .join(choices, ["number", "call"], maintain_order="left")
        .with_columns(pl.when(track.n_unique().over(_HOLD) < pl.col("choices")).then(track))
        .sort(pl.col("planned_entry_ms").is_null(), maintain_order=True)
        .unique(_HOLD, keep="first")
        .select(*_HOLD, "piece", "number", "call", track, at_exit="from_exit", offset="start_ms")
    )
    waits = (
        pairs.filter("is_wait")
        .join(starts, on=_HOLD)
        .join(_as_other(starts), on=_OTHER_HOLD)
        .filter((track == pl.col("other_track_code")).fill_null(True))
        .with_columns(hold="piece", track=pl.coalesce(track, "other_track_code", NOBODY))
        .with_columns(pl.col("other_offset") + gap)
    )
    moments = [f"{side}{name}" for side in ("", "other_") for name in ("call", "at_exit", "offset")]
    both = [rows["hold", "other_number", "track", *moments, "number"] for rows in (waits, orders)]
    ties = pl.concat(both, how="vertical_relaxed").sort(pl.all()).with_row_index("tie")
    firsts = ties.filter(pl.col("number") != pl.col("other_number")).with_columns(is_first=True)
    seconds = firsts.with_columns(pl.col("^other_.*$").name.replace("other_", ""), is_first=False)
    ends = pl.concat([firsts, seconds]).sort("number", "tie").with_row_index("twin")
    return ends.with_columns(pl.col("twin").reverse().over("tie"))


def _as_other(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.rename(lambda name: name if name == "resource" else f"other_{name}")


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
    return pairs.join(keys, on=_HOLD).join(_as_other(keys), on=_OTHER_HOLD).select(_KEYS)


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
        pl.col("start_ms").fill_null(-NEVER),
        pl.col("end_ms").fill_null(NEVER),
        is_at_any_time=pl.col("length").is_not_null(),
    )
    mirrored = found.with_columns(key="other_key", other_key="key")
    both = pl.concat([found, mirrored]).sort(*_KEYS, "start_ms")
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
    met = allowances.join(sides, on=_OWNER).join(_as_other(sides), on=["resource", "other_train"])
    are_whole = pl.col("is_whole") & pl.col("other_is_whole")
    # Of several planned conflicts, theirs is the first that is not over when both have begun.
    is_over = pl.col("end_ms") < pl.max_horizontal("planned_start", "other_planned_start")
    met = met.filter(are_whole | ~is_over.fill_null(False))
    return met.select(*_KEYS, "start_ms", "end_ms", length=pl.when(are_whole).then("overlap_ms"))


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
