"""Made-up networks of any size, as folders of Parquet allocation tables."""

from pathlib import Path

import numpy as np
import polars as pl

_ROWS_PER_TRAIN = 2 * 5 * 20  # routes, departure times, blocks
_TRAINS_PER_CORRIDOR = 250
_TRAINS_PER_FILE = 25_000


def corridors(rows: int, folder: Path) -> None:
    """The yardstick: corridors of 40 blocks, every fourth with two tracks.

    Each train crosses 20 blocks of one corridor, on 2 routes and at 5 times a minute apart.
    """
    rng, train_count = np.random.default_rng(0), rows // _ROWS_PER_TRAIN
    corridor_count = max(1, train_count // _TRAINS_PER_CORRIDOR)
    choices = pl.DataFrame({"choice": range(10)})
    for first in range(0, train_count, _TRAINS_PER_FILE):
        count = min(_TRAINS_PER_FILE, train_count - first)
        trains = pl.DataFrame(
            {
                "train": np.arange(first, first + count),
                "corridor": rng.integers(corridor_count, size=count),
                "entry": rng.integers(21, size=count),
                "leaves_s": rng.integers(5 * 3600, 23 * 3600, size=count),
                "running_s": rng.integers(40, 120, size=(count, 20)),
            }
        )
        block, running_s = pl.col("entry") + pl.int_range(pl.len()) % 20, pl.col("running_s")
        is_second_track = (pl.col("choice") >= 5) & (block % 4 == 0)
        passed_s = running_s.cum_sum().over("train", "choice")
        leaves_s = pl.col("leaves_s") + pl.col("choice") % 5 * 60 + passed_s
        trains.join(choices, how="cross", maintain_order="left_right").explode("running_s").select(
            resource=pl.format("R{}", 80 * pl.col("corridor") + 2 * block + is_second_track),
            train=pl.format("T{}", "train"),
            assignment=pl.format("A{}", "choice"),
            start=leaves_s - running_s - 30,
            end=leaves_s + 20,
        ).write_parquet(folder / f"{first:09}.parquet")


def tiny_resources(rows: int, folder: Path) -> None:
    """Five rows on each resource, within half an hour; an assignment holds 20 resources."""
    rng, row = np.random.default_rng(0), np.arange(rows)
    resource = row // 100 * 20 + row % 20
    _write(
        folder, resource, row // 20, resource * 7919 % 80_000 + rng.integers(1800, size=rows), 600
    )


def tiny_assignments(rows: int, folder: Path) -> None:
    """Each row is an assignment, so that numbering has the most to do. Few of them meet."""
    rng, row = np.random.default_rng(0), np.arange(rows)
    _write(folder, row // 500, row, rng.integers(86_400, size=rows), 60)


def one_resource(rows: int, folder: Path) -> None:
    """About six allocations are active at any time; an assignment comes back 20 times."""
    starts = np.random.default_rng(0).integers(20 * rows, size=rows)
    _write(folder, np.zeros(rows, np.int64), np.arange(rows) // 20, starts, 120)


def _write(
    folder: Path, resource: object, assignment: object, start: object, length_s: int
) -> None:
    pl.DataFrame({"resource": resource, "number": assignment, "start": start}).select(
        "start",
        end=pl.col("start") + length_s,
        resource=pl.format("R{}", "resource"),
        train=pl.format("T{}", pl.col("number") // 2),
        assignment=pl.format("A{}", pl.col("number") % 2),
    ).write_parquet(folder / "all.parquet")
