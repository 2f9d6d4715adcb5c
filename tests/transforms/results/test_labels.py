"""Trains that share a number have names that tell them apart, and that are accepted back."""

import polars as pl
from railcliques.transforms.results.names import Names

from tests.timetables import DAY, write_feed

TRIPS = {
    "only": ("IR", "A 8:01, B 8:11", "IR"),
    "early": ("R", "A 8:00, B 8:10", "R 08:00"),
    "north": ("R", "A 9:00, B 9:10", "R 09:00 from A"),
    "south": ("R", "C 9:00, D 9:10", "R (09:00 C to D)"),
    "east": ("R", "C 9:00, E 9:20", "R (09:00 C to E)"),
    "twin": ("R", "F 7:00, G 7:10", f"twin@{DAY}"),
    "other twin": ("R", "F 7:00, G 7:20", f"other twin@{DAY}"),
}


def test_labels(publish, tmp_path):
    trips, routes = ({trip: own[at] for trip, own in TRIPS.items()} for at in (1, 0))
    feed = write_feed(tmp_path / "feed", trips, routes=routes)
    stated = pl.read_csv(feed / "routes.txt")
    stated.with_columns(route_short_name="route_id").write_csv(feed / "routes.txt")
    run = publish(feed, date=DAY, days=2, headway="2m")
    names = Names(run)
    for trip, (*_, label) in TRIPS.items():
        assert names.label(f"{trip}@{DAY}") == label
        assert names.find_train(label, run.assignments["train"]) == f"{trip}@{DAY}"
    pinned = publish(feed, date=DAY, pin=["R 08:00"]).assignments.filter("is_pinned")
    assert pinned["train"].to_list() == [f"early@{DAY}"]
