"""Real extracts, against official registers and a day that ran."""

from itertools import pairwise

import pytest
from railcliques.transforms.survey.map.railway import read_railway

from benchmarks import maps


@pytest.mark.parametrize(
    ("extract", "register", "least_m", "compared", "percent"),
    [("sweden", maps.swedish, 0, 1150, 98), ("belgium-east", maps.belgian, 2000, 220, 96)],
)
def test_single_track_agrees_with_a_register(
    real_data, extract, register, least_m, compared, percent
):
    register = register(real_data)
    file = real_data / f"osm/{extract}.osm.pbf"
    railway = read_railway(file, register.points, dict.fromkeys(register.tracks))
    counts = maps.verdicts(railway, register, maps.RULES["most of it is"], least_m)
    assert maps.agreement(counts) >= percent
    assert counts["agree"] >= compared * percent / 100


def test_norways_day_fits_its_map(real_data, tmp_path):
    calls, positions = maps.norways_day(real_data, tmp_path)
    legs = maps.fastest_legs(calls)
    railway = read_railway(real_data / "osm/norway-south.osm.pbf", positions, legs)
    passages, meets = maps.meets_on_single_track(railway, calls)
    assert passages > 2400
    assert (meets, maps.too_few_tracks(railway, calls)) == ([], [])

    # The old line is single all the way, though the airport's double track runs beside it.
    place = dict(calls.select("place_name", "place").rows())
    leg = tuple(sorted((place["Kløfta stasjon"], place["Jessheim stasjon"])))
    segments = [railway.segments[tuple(sorted(ends))] for ends in pairwise(railway.ways[leg])]
    assert {segment.tracks for segment in segments} == {1}


def test_the_fast_train_to_norrkoping_goes_round_by_katrineholm(real_data):
    stations = {
        "Södertälje": (59.1625, 17.6453),
        "Katrineholm": (58.9966, 16.2083),
        "Norrköping": (58.5966, 16.1834),
    }
    legs = {("Södertälje", "Katrineholm"): 38 * 60_000, ("Södertälje", "Norrköping"): 56 * 60_000}
    railway = read_railway(real_data / "osm/sweden.osm.pbf", stations, legs)
    assert (railway.ways["Södertälje", "Norrköping"], railway.in_doubt) == (tuple(stations), {})


def test_the_cut_edge_before_the_airport_is_not_taken_for_single_track(real_data):
    stations = {"Nossegem": (50.88331, 4.50611), "Airport": (50.89646, 4.48208)}
    leg = ("Nossegem", "Airport")
    railway = read_railway(real_data / "osm/belgium-east.osm.pbf", stations, {leg: 240_000})
    assert "breaks off" in railway.in_doubt[leg]
