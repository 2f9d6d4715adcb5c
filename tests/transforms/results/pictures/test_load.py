import polars as pl
from railcliques.transforms.results.conflicts import held_by, planned
from railcliques.transforms.results.pictures.load import load_by_step, peak_loads

from tests.timetables import DAY, write_feed


def test_traffic_ranks_above_a_train_that_stands(publish, tmp_path):
    trips = {f"t{n}": f"A1 8:{n}0-8:{n}2, B{n} 8:{n}8" for n in range(6)}
    feed = write_feed(tmp_path / "feed", trips | {"idle": "C1 6:00-11:00, D1 11:10"})
    run = publish(feed, date=DAY, caution=False)
    peaks, span_ms = peak_loads(run, held_by(run, planned(run)))
    assert span_ms == 3_600_000
    assert peaks.sort("peak_load")[-2:].rows() == [("C track 1", 0.083), ("A track 1", 0.3)]


def test_no_load_passes_100_percent(samples, publish):
    run = publish(samples / "station.csv")
    load, _ = load_by_step(run, held_by(run, planned(run)))
    assert load.select(pl.col("load").max()).item() == 1
