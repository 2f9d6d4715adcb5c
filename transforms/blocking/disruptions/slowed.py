"""A step that runs over a slow section gets a twin that takes longer.

The step itself holds the section's resource, which is closed while the section is slow. Its twin
does without, so the search takes whichever suits the time at which the train comes.
"""

import polars as pl
from railcliques.transforms.candidates.paths.steps import Steps

SLOWED = "slowed"
"""The state in which a twin keeps others behind it."""
_STEP = ["train", "step"]
_LOST, _EXTRA = pl.col("lost_ms"), pl.col("extra_ms")


def slowed(steps: Steps, label: str) -> Steps:
    """For one slow section. A train that it slows makes no extra stop until it is through."""
    graph, holds, prices, calls = steps
    is_its = pl.col("slow").eq_missing(label)
    is_running, is_guard = is_its & _EXTRA.is_not_null(), is_its & _EXTRA.is_null()
    on_section = holds.filter(is_running).join(graph.drop_nulls("call"), _STEP, "semi")
    losses = on_section.select(*_STEP, "extra_ms", lost_at="until_event")
    totals = losses.group_by(_STEP).agg(lost_ms=_EXTRA.sum())
    twins = graph.join(totals, _STEP, maintain_order="left").with_columns(
        pl.col("least_ms", "earliest_exit_ms") + _LOST,
        slowed_ms=pl.col("slowed_ms").fill_null(0) + _LOST,
        of_call=pl.coalesce("slowed_call", "call"),
        slowed_call=int(calls["call"].to_numpy().max(initial=0)) + 1 + pl.int_range(pl.len()),
        planned_entry_ms=None,
        planned_exit_ms=None,
    )

    own_holds = holds.filter(~is_running).join(totals, _STEP, "semi")
    own_holds = own_holds.with_columns(
        pl.col("start_ms", "handover_ms")
        - _lost_after(own_holds, pl.col("from_event") - is_guard, "from_exit", losses),
        end_ms=pl.col("end_ms")
        - _lost_after(own_holds, pl.col("until_event"), "until_exit", losses),
        state=pl.when(is_guard).then(pl.lit(SLOWED)).otherwise("state"),
    )
    own_calls = calls.drop("step", strict=False).join(
        twins.select(*_STEP, "slowed_call", call="of_call"), ["train", "call"]
    )
    event = pl.col("event")
    own_calls = own_calls.with_columns(
        pl.col("arrival_ms") - _lost_after(own_calls, event, "arrives_at_exit", losses),
        pl.col("departure_ms") - _lost_after(own_calls, event + 1, "departs_at_exit", losses),
        call="slowed_call",
    )
    own_prices = prices.join(totals, _STEP).with_columns(
        pl.col("after_ms") + _LOST * pl.col("at_exit")
    )
    calls = pl.concat([calls, own_calls.select(calls.columns)])
    return _merged(steps._replace(step_calls=calls), twins, own_holds, own_prices)


def _lost_after(
    rows: pl.DataFrame, event: pl.Expr, at_exit: str, losses: pl.DataFrame
) -> pl.Series:
    """How much further each row's event lies before its step's exit, if it counts from that."""
    asked = rows.select(*_STEP, event=event, at_exit=at_exit).with_row_index("row")
    is_later = pl.col("at_exit") & (pl.col("lost_at") > pl.col("event"))
    sums = asked.join(losses, _STEP).group_by("row").agg(_EXTRA.filter(is_later).sum())
    return sums.sort("row")["extra_ms"]


def _merged(steps: Steps, twins: pl.DataFrame, holds: pl.DataFrame, prices: pl.DataFrame) -> Steps:
    """Each twin follows its step, and all are numbered anew."""

    def both(rows: pl.DataFrame, of_twins: pl.DataFrame) -> pl.DataFrame:
        sides = (rows.with_columns(is_twin=False), of_twins.select(*rows.columns, is_twin=True))
        return pl.concat(sides, how="vertical_relaxed")

    key = [*_STEP, "is_twin"]
    graph = (
        both(steps.steps, twins).sort(key).with_columns(new=pl.int_range(pl.len()).over("train"))
    )
    numbers = graph.select(*key, "new")
    onward = (
        graph.select(*key, to="next_steps")
        .explode("to")
        .join(numbers.select("train", to="step", next_steps="new"), ["train", "to"])
        .group_by(key)
        .agg(pl.col("next_steps").sort())
    )
    graph = graph.drop("next_steps", "new").join(onward, key, "left", maintain_order="left")
    parts = (
        graph.with_columns(pl.col("next_steps").fill_null([])),
        both(steps.step_holds, holds),
        both(steps.step_prices, prices),
    )
    graph, holds, prices = (
        rows.join(numbers, key, maintain_order="left")
        .with_columns(step="new")
        .drop("new", "is_twin")
        for rows in parts
    )
    return Steps(graph, holds, prices, steps.step_calls)
