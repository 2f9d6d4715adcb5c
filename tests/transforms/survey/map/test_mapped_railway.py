"""Made-up maps, whose answers can be read off their sketches."""

from itertools import pairwise

import pytest
from railcliques.transforms.survey.map.railway import read_railway

from tests.maps import Sketch


@pytest.fixture
def read(tmp_path):
    def read(sketch, *legs, seconds=None, modes=None, file="map.osm", **stations):
        """A leg is two stations' letters. Without any, each station is followed by the next."""
        legs = [tuple(leg) for leg in legs] or list(pairwise(stations))
        times = {leg: 1000 * seconds["".join(leg)] if seconds else None for leg in legs}
        positions = {station: sketch.degrees(point) for station, point in stations.items()}
        return read_railway(sketch.write(tmp_path / file), positions, times, modes)

    return read


def told(railway, leg):
    """Such as `A1 -5.0- 2 =3.0= B2`: places with their tracks, and km of single or double track."""

    def place(name):
        return f"{name if railway.places[name].is_station else ''}{railway.places[name].tracks}"

    words = [place(leg[0])]
    for ends in pairwise(railway.ways[tuple(leg)]):
        segment = railway.segments[tuple(sorted(ends))]
        sign = {1: "-", 2: "="}.get(segment.tracks, "#")
        words += [f"{sign}{segment.metres / 1000:.1f}{sign}", place(ends[1])]
    return " ".join(words)


def test_a_single_line_has_its_halts_and_loops(read):
    sketch = Sketch().track(0, 20).loop(4.6, 5.4).loop(14.6, 15.4)
    sketch.node((15, 0.03), railway="service_station", name="Heath")
    railway = read(sketch, "AB", "BC", "CD", "DA", A=1, B=5, C=10, D=19)
    assert told(railway, "DA") == "D1 -4.0- 2 -5.0- C1 -5.0- B2 -4.0- A1"
    loop = f"node {sketch.id_of(14.6)}"
    assert railway.ways["C", "D"] == ("C", loop, "D")
    assert [name for name, place in railway.places.items() if place.can_cross] == ["B", loop]
    place = railway.places[loop]
    assert (place.name, place.osm_nodes) == ("Heath", (sketch.id_of(14.6), sketch.id_of(15.4)))
    assert (place.latitude, place.longitude) == pytest.approx(sketch.degrees(15), abs=1e-5)
    assert (railway.in_doubt, railway.off_map) == ({}, ())


def test_double_track_ends_at_a_place_unless_a_station_is_there(read):
    far = read(Sketch().track(0, 20).second_track(0, 8), A=1, B=5, C=19)
    assert (told(far, "AB"), told(far, "BC")) == ("A2 =4.0= B2", "B2 =3.0= 2 -11.0- C1")
    near = read(Sketch().track(0, 20).second_track(0, 5.5), A=1, B=5, C=19)
    assert told(near, "BC") == "B2 -14.0- C1"


def test_legs_share_the_single_track_up_to_their_junction(read):
    sketch = Sketch().track(0, 20).track(8, (9, 0.3), (13, 3.3))
    railway = read(sketch, "AB", "CA", A=1, B=19, C=(13, 3.3))
    assert told(railway, "AB") == "A1 -7.0- 1 -11.0- B1"
    assert told(railway, "CA") == "C1 -6.0- 1 -7.0- A1"
    assert railway.ways["A", "B"][1] == railway.ways["C", "A"][1] == f"node {sketch.id_of(8)}"
