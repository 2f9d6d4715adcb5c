"""What becomes of links whose other train is not in the run."""

import polars as pl
from railcliques.transforms.core import shapes

CUT_LINKS = "links with trains outside the run, whose order is not checked"
"""As the summary counts them."""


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
