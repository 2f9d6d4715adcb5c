"""Which runs stand in the model, and what becomes of links that lead out of it."""

import polars as pl

from railcliques.transforms.candidates.plan import starts_in_window
from railcliques.transforms.clock import Clock
from railcliques.transforms.settings import Settings
from railcliques.transforms.timetable.days import reaches_span


def mark_runs(
    runs: pl.DataFrame,
    visits: pl.DataFrame,
    links: pl.DataFrame,
    clock: Clock,
    settings: Settings,
    margin_ms: int,
) -> pl.DataFrame:
    """Add `is_kept`, `is_present` (kept, and in the window) and, with a period, `pattern`.

    Runs of one `pattern` are the same run in different periods.
    """
    if period_ms := settings.period_ms:
        runs = runs.join(_patterns(visits, period_ms), on="train", how="left")
        is_first_of_its_days = pl.struct("name", "pattern", "is_own").is_first_distinct()
        runs = runs.sort("service_date", "train").with_columns(
            is_kept=pl.col("is_own") & is_first_of_its_days
        )
    elif clock.first_date:
        is_kept = reaches_span(settings, clock, margin_ms) | _binds_own_run(runs, links, settings)
        runs = _with_waits(runs, links).with_columns(is_kept=is_kept.fill_null(False))
    else:
        runs = runs.with_columns(is_kept=True)
    is_present = pl.col("is_kept")
    if settings.window:
        is_present &= starts_in_window(pl.col("departure_ms"), settings.window, clock)
    return runs.with_columns(is_present=is_present.fill_null(False))


def resolve_links(links: pl.DataFrame, runs: pl.DataFrame, visits: pl.DataFrame) -> pl.DataFrame:
    """The links of present runs, with `is_cut` where the partner is absent.

    In a period, an absent partner's repetition takes its place, `offset_ms` away. A link of a run
    with its own repetition `is_own_lap`, and is cut too: both ends move together.
    """
    present = runs.filter("is_present")["train"].implode()
    is_present = pl.col("train", "other_train").is_in(present)
    is_with_itself = (pl.col("train") == pl.col("other_train")) & (pl.col("offset_ms") != 0)
    links = links.filter(pl.any_horizontal(is_present)).with_columns(
        is_cut=~pl.all_horizontal(is_present) | is_with_itself, is_own_lap=is_with_itself
    )
    if "pattern" not in runs:
        return links

    repetitions = _repetitions(runs, visits)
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


def _with_waits(runs: pl.DataFrame, links: pl.DataFrame) -> pl.DataFrame:
    """A run reaches as far as its vehicle waits before and after it."""
    waits = links.filter("is_wait")
    reach = pl.concat(
        [
            waits.select("train", reach_ms="other_departure_ms"),
            waits.select(train="other_train", reach_ms="arrival_ms"),
        ]
    )
    extremes = reach.group_by("train").agg(
        earliest_ms=pl.col("reach_ms").min(), latest_ms=pl.col("reach_ms").max()
    )
    return runs.join(extremes, on="train", how="left").with_columns(
        first_ms=pl.min_horizontal("first_ms", "earliest_ms"),
        last_ms=pl.max_horizontal("last_ms", "latest_ms"),
    )


def _binds_own_run(runs: pl.DataFrame, links: pl.DataFrame, settings: Settings) -> pl.Expr:
    """Whether a run has a link with one of the service days that shifts could break."""
    own = runs.filter("is_own")["train"].implode()
    tight = links.filter(
        pl.col("slack_ms") < settings.shift_range_ms,
        pl.any_horizontal(pl.col("train", "other_train").is_in(own)),
    )
    return pl.col("train").is_in(pl.concat([tight["train"], tight["other_train"]]).implode())


def _patterns(visits: pl.DataFrame, period_ms: int) -> pl.DataFrame:
    times = pl.col("arrival_ms", "departure_ms")
    zero_ms = pl.col("departure_ms").min()
    calls = pl.concat_str("place", "track", times - zero_ms, separator="\0", ignore_nulls=True)
    return visits.group_by("train").agg(
        pattern=pl.concat_str(zero_ms % period_ms, calls.str.join("\0"), separator="\0")
    )


def _repetitions(runs: pl.DataFrame, visits: pl.DataFrame) -> pl.DataFrame:
    """For each `absent_visit` that is repeated, the present one: `new_visit`, `new_lap_ms`, ..."""
    present = runs.filter("is_present").select(
        "pattern", new_train="train", new_name="name", new_first_ms="first_ms"
    )
    twins = (
        runs.filter(~pl.col("is_present"))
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
