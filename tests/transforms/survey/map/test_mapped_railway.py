"""Made-up maps, whose answers can be read off their sketches."""

import re
from itertools import pairwise

import pytest
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.survey.map.railway import read_railway

from tests.maps import BESIDE, Sketch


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


def test_a_branch_shares_the_double_track_up_to_its_junction(read):
    sketch = Sketch().track(0, 20).track((0, BESIDE), (20, BESIDE))
    sketch.track((7.96, BESIDE), 8, service="crossover").track(8.01, (9, -0.3), (13, -3.3))
    railway = read(sketch, "AB", "AC", A=1, B=19, C=(13, -3.3))
    assert told(railway, "AB") == "A2 =7.0= 2 =11.0= B2"
    assert told(railway, "AC") == "A2 =7.0= 2 -6.1- C1"
    assert len(railway.segments) == 3


def test_a_junction_among_a_stations_switches_is_no_place(read):
    sketch = Sketch().track(0, 20).loop(0.5, 1.5).track(1.6, (2.6, 0.3), (6.6, 3.3))
    railway = read(sketch, "AB", "AC", A=1, B=19, C=(6.6, 3.3))
    assert (told(railway, "AB"), told(railway, "AC")) == ("A2 -18.0- B1", "A2 -6.6- C1")


def test_single_track_from_a_halt_to_a_junction_close_by_is_shared(read):
    sketch = Sketch().track(0, 20).track(1.6, (2.6, 0.3), (6.6, 3.3))
    assert told(read(sketch, "AB", "AC", A=1, B=19, C=(6.6, 3.3)), "AB") == "A1 -0.6- 1 -17.4- B1"


def test_a_long_loop_has_two_ends_and_one_that_holds_no_train_is_none(read):
    sketch = Sketch().track(0, 20).loop(5, 9).track(14, (14.03, BESIDE), 14.06)
    assert told(read(sketch, A=1, B=19), "AB") == "A1 -4.0- 2 =4.0= 2 -10.0- B1"


def test_a_single_bridge_on_double_track_is_a_segment(read):
    sketch = Sketch().track(0, 20).second_track(0, 10).second_track(20, 10.2)
    assert told(read(sketch, A=1, B=19), "AB") == "A2 =9.0= 2 -0.2- 2 =8.8= B2"


def test_a_loop_just_beyond_the_platform_is_the_stations(read):
    railway = read(Sketch().track(0, 20).loop(10.2, 10.9), A=1, B=10, C=19)
    assert (told(railway, "BC"), railway.places["B"].can_cross) == ("B2 -9.0- C1", True)


def test_a_halt_just_before_double_track_does_not_make_it_single(read):
    railway = read(Sketch().track(0, 20).second_track(20, 1.2), A=1, B=19)
    assert told(railway, "AB") == "A1 -0.2- 2 =17.8= B2"
    railway = read(Sketch().track(0, 20).second_track(20, 1.05), A=1, B=19)
    assert told(railway, "AB") == "A2 =18.0= B2"


def test_a_bay_counts_as_a_track_but_trains_cannot_cross_in_it(read):
    sketch = Sketch().track(0, 20).track(9.6, (9.65, BESIDE), (10.1, BESIDE), service="siding")
    place = read(sketch, A=1, B=10, C=19).places["B"]
    assert (place.tracks, place.can_cross, place.osm_ways) == (2, False, (1, 2))


def test_a_terminus_may_lie_beyond_the_end_of_its_tracks(read):
    railway = read(Sketch().track(0, 10).second_track(0, 0.5), A=-0.1, B=10.1)
    assert (told(railway, "AB"), railway.places["A"].can_cross) == ("A2 -10.0- B1", True)


@pytest.mark.parametrize(
    ("services", "tracks"),
    [("siding siding", 3), ("yard yard yard", 2), ("siding yard yard", 2), ("spur", 1)],
)
def test_a_yard_serves_as_a_loop_only_where_there_is_no_other(read, services, tracks):
    sketch = Sketch().track(0, 20)
    for side, service in enumerate(services.split(), start=1):
        sketch.loop(9.6, 10.4, side=side, service=service)
    assert read(sketch, A=1, B=10, C=19).places["B"].tracks == tracks


@pytest.mark.parametrize(
    "tags", [{"railway": "disused"}, {"railway": "construction"}, {"disused": "yes"}]
)
def test_track_that_is_not_in_use_does_not_count(read, tags):
    assert told(read(Sketch().track(0, 20).loop(9, 10, **tags), A=1, B=19), "AB") == "A1 -18.0- B1"


@pytest.mark.parametrize(
    "tags", [{"railway": "tram"}, {"railway": "narrow_gauge"}, {"gauge": "1520"}]
)
def test_nor_does_track_that_the_lines_trains_cannot_use(read, tags):
    sketch = Sketch().track(0, 20, gauge="1435").loop(9.6, 10.4, **tags).loop(14, 15, **tags)
    railway = read(sketch, A=1, B=10, C=19)
    assert (told(railway, "AB"), told(railway, "BC")) == ("A1 -9.0- B1", "B1 -9.0- C1")


@pytest.mark.parametrize(
    ("beside", "expected"),
    [
        ([1.3, (1.35, BESIDE), (14, BESIDE), (20, 3)], "A1 -9.0- B1"),
        ([(0, 0.04), (20, 0.04)], "A1 -9.0- B1"),
        ([0.2, (0.9, 0.04), (15, 0.04), 16], "A2 =9.0= B2"),
        ([(0, BESIDE), (20, BESIDE)], "A2 =9.0= B2"),
    ],
    ids=["it parts", "it is never joined", "it is joined on both sides", "both are cut off"],
)
def test_a_track_beside_the_line_is_its_second_only_if_they_stay_together(read, beside, expected):
    assert told(read(Sketch().track(0, 20).track(*beside), A=1, B=10, C=19), "AB") == expected


def test_one_line_may_be_drawn_for_several_tracks(read):
    sketch = Sketch().track(0, 8, tracks="2").track(8, 20, tracks="1")
    assert told(read(sketch, A=1, B=19), "AB") == "A2 =7.0= 2 -11.0- B1"
    each = Sketch().track(0, 20, tracks="2").track((0, BESIDE), (20, BESIDE), tracks="2")
    assert told(read(each, A=1, B=19), "AB") == "A2 =18.0= B2"


def test_a_way_that_is_there_twice_is_one_track(read):
    assert told(read(Sketch().track(0, 20).track(0, 20), A=1, B=19), "AB") == "A1 -18.0- B1"


def test_a_kink_of_centimetres_cuts_no_line(read):
    kink = (9.99998, 0.00006)
    sketch = Sketch().track(0, 10).track(10, kink).track(kink, (20, 0.00006))
    assert told(read(sketch, A=1, B=19), "AB") == "A1 -18.0- B1"


def test_trains_do_not_reverse_at_a_junction(read):
    sketch = Sketch().track(0, 20).track(8, (9, 0.3), (13, 3.3))
    railway = read(sketch, "AB", "BC", A=1, B=19, C=(13, 3.3))
    assert railway.in_doubt == {("B", "C"): "no track leads there without reversing"}
    assert list(railway.ways) == [("A", "B")]


@pytest.mark.parametrize(("role", "can_turn"), [("railway_crossing", False), ("switch", True)])
def test_trains_turn_at_a_slip_and_not_at_a_diamond(read, role, can_turn):
    sketch = Sketch().track(0, 20).track((0, -2), 10, (20, 2)).node(10, railway=role)
    railway = read(sketch, "AB", "AC", A=1, B=19, C=(20, 2))
    assert (("A", "C") in railway.ways) == can_turn


def test_trains_do_not_turn_where_lines_cross_steeply(read):
    sketch = Sketch().track(0, 20).track((9, -4), 10, (11, 4))
    assert list(read(sketch, "AB", "AC", A=1, B=19, C=(11, 4)).in_doubt) == [("A", "C")]


def test_a_line_that_crosses_over_a_station_does_not_pass_it(read):
    sketch = Sketch().track(0, 20).track((10.02, -5), (10.02, 5))
    railway = read(sketch, "AB", "NS", A=1, B=10, N=(10.02, 5), S=(10.02, -5))
    assert railway.ways["N", "S"] == ("N", "S")


def test_a_way_round_is_no_second_track(read):
    sketch = Sketch().track(0, 100).track(50, (51, 0.9), (52, 0.9), 53)
    assert told(read(sketch, A=1, B=99), "AB") == "A1 -98.0- B1"


def test_a_train_keeps_to_the_line_though_a_yard_cuts_its_corner(read):
    sketch = Sketch().track(0, 5, (8, 2), (12, 2), 15, 20).track(5, 15, service="yard")
    segments = read(sketch, A=1, B=19).segments.values()
    assert sum(segment.metres for segment in segments) == pytest.approx(19_211, abs=3)


def test_the_switches_of_a_junction_are_no_single_track(read):
    sketch = Sketch().track(0, 20).second_track(0, 10).second_track(20, 10.05)
    assert told(read(sketch, A=1, B=19), "AB") == "A2 =18.0= B2"


def test_a_junction_of_double_lines_is_no_place(read):
    sketch = Sketch().track(0, 20).track((0, BESIDE), (20, BESIDE))
    sketch.track(8, (9, -0.3), (13, -3.3)).track((8, BESIDE), (9, -0.295), (13, -3.295))
    railway = read(sketch, "AB", "AC", A=1, B=19, C=(13, -3.3))
    assert (told(railway, "AB"), told(railway, "AC")) == ("A2 =18.0= B2", "A2 =13.0= C2")


def test_a_loop_is_not_on_the_way_of_trains_that_have_a_double_line_beside_it(read):
    sketch = Sketch().track(0, 20).loop(0.5, 2, side=-1).loop(5.6, 6.4, side=-1)
    for side in (1, 2):
        sketch.track(3, (3.05, side * BESIDE), (10, side * BESIDE), (14, 3 + side * BESIDE))
    sketch.track(9, (9.05, BESIDE), service="crossover")
    railway = read(sketch, "AB", "AC", A=1, B=19, C=(14, 3))
    loop = f"node {sketch.id_of(5.6)}"
    assert (loop in railway.ways["A", "B"], loop in railway.ways["A", "C"]) == (True, False)


def test_a_slow_train_is_not_sent_a_long_way_round(read):
    sketch = Sketch().track(0, 20, maxspeed="100").track(2, (8, 6), (12, 6), 18, maxspeed="100")
    seconds = {"AB": 1100, "AC": 600}
    railway = read(sketch, *seconds, seconds=seconds, A=1, B=19, C=(10, 6))
    assert ("C" in railway.ways["A", "B"], railway.in_doubt) == (False, {})


def test_a_short_stub_raises_no_doubt(read):
    assert read(Sketch().track(0, 20).track(5, (5.1, BESIDE)), A=1, B=19).in_doubt == {}


def old_and_new_line(**tags):
    """A single line with the halt H, and beside it a double one without, from W to E."""
    sketch = Sketch().track(0, 20, name="Old Line", **tags)
    for side in (3, 4):
        sketch.loop(0.5, 19.5, side=side, service="", name="New Line", maxspeed="200")
    return sketch


def test_a_line_beside_another_neither_widens_it_nor_passes_its_halts(read):
    seconds = {"WH": 400, "HE": 400, "WE": 450}
    sketch = old_and_new_line(maxspeed="100")
    railway = read(sketch, *seconds, seconds=seconds, W=1, H=(10, -0.01), E=19)
    assert (told(railway, "WH"), told(railway, "WE")) == ("W3 -9.0- H1", "W3 =18.0= E3")
    assert railway.in_doubt == {}


def test_a_station_is_on_the_line_that_has_its_stop_positions(read):
    sketch = old_and_new_line().node(10, railway="stop")
    railway = read(sketch, W=1, H=(10, 0.03), E=19)
    assert (told(railway, "WH"), railway.places["H"].osm_ways) == ("W1 -9.0- H1", (1,))
    sketch.node((10, 3 * BESIDE), railway="stop")
    railway = read(sketch, W=1, H=(10, 0.03), E=19)
    assert told(railway, "WH") == "W3 #9.0# H3"


@pytest.mark.parametrize(
    ("old_limit", "express_s", "way", "doubt"),
    [
        ("100", 450, "WE", None),
        ("62 mph", 850, "WHE", None),
        ("190", 430, "WE", "its running time fits two lines"),
        ("100", 100, "WE", "its running time is too short for any way on the map"),
    ],
)
def test_the_running_time_tells_which_line_a_train_takes(read, old_limit, express_s, way, doubt):
    seconds = {"WH": 450, "HE": 450, "WE": express_s}
    sketch = old_and_new_line(maxspeed=old_limit)
    railway = read(sketch, *seconds, seconds=seconds, W=1, H=(10, -0.01), E=19)
    assert (railway.ways["W", "E"], railway.in_doubt.get(("W", "E"))) == (tuple(way), doubt)


def test_without_limits_the_other_legs_show_which_line_is_fast(read):
    sketch = Sketch().track(0, 40).track(2, (12, 3), (28, 3), 38)
    seconds = {"WS": 1200, "SE": 1200, "WF": 500, "FE": 500, "WE": 950}
    railway = read(sketch, *seconds, seconds=seconds, W=1, S=20, F=(20, 3), E=39)
    assert [place for place in railway.ways["W", "E"] if len(place) == 1] == ["W", "F", "E"]
    assert railway.in_doubt == {}


def test_a_metro_is_not_laid_on_the_railway_beside_it(read):
    sketch = Sketch().track(0, 20).track((0, 0.03), (10, 0.03), railway="subway", tracks="2")
    modes = {("A", "B"): "metro", ("B", "C"): "metro"}
    railway = read(sketch, "AB", "BC", "DC", modes=modes, A=1, B=9, C=19, D=0.5)
    assert (told(railway, "AB"), told(railway, "DC")) == ("A2 =8.0= B2", "D1 -18.5- C1")
    assert railway.in_doubt == {("B", "C"): "the map has no metro track at one of its stations"}


def test_a_lines_tracks_may_lie_far_apart_at_a_station(read):
    sketch = Sketch().track(0, 20, name="Pass Line")
    sketch.track((0, BESIDE), (8, BESIDE), (10, 0.2), (12, BESIDE), (20, BESIDE), name="Pass Line")
    assert told(read(sketch, A=1, B=10, C=19), "AB") == "A2 =9.0= B2"


def test_a_line_that_winds_back_past_a_station_is_there_once(read):
    bend = (14.1, 0.03), (14.15, 0.1), (14.1, 0.17), (14, 0.2)
    sketch = Sketch().track(0, 14, *bend, (9, 0.2), (5, 3.2), name="Pass Line")
    railway = read(sketch, A=1, B=10, C=(5, 3.2))
    assert (told(railway, "AB"), told(railway, "BC")) == ("A1 -9.0- B1", "B1 -14.4- C1")


def test_a_bend_at_a_station_neither_adds_a_track_nor_closes_its_loop(read):
    sketch = Sketch().track((0, -1), (9.5, -0.05), 10, (10.5, -0.05), (20, -1))
    sketch.track((9.5, -0.05), (10, BESIDE), (10.5, -0.05), service="siding")
    for side in (-0.05, 0.05):
        place = read(sketch, A=(0, -1), B=(10, side), C=(20, -1)).places["B"]
        assert (place.tracks, place.can_cross) == (2, True)


@pytest.mark.parametrize(("role", "is_in_doubt"), [("milestone", True), ("buffer_stop", False)])
def test_single_track_is_in_doubt_where_a_second_one_breaks_off(read, role, is_in_doubt):
    sketch = Sketch().track(0, 20).track((0, BESIDE), (6, BESIDE)).node((6, BESIDE), railway=role)
    railway = read(sketch, "AB", "BC", "CA", A=1, B=10, C=19)
    reason = f"a track beside its single track breaks off at node {sketch.id_of((6, BESIDE))}"
    doubts = {("A", "B"): reason, ("C", "A"): reason}
    assert railway.in_doubt == (doubts if is_in_doubt else {})


def test_a_second_track_may_break_off_at_a_crossover_that_leads_the_wrong_way(read):
    sketch = Sketch().track(0, 20).track((0, BESIDE), (6, BESIDE))
    assert list(read(sketch.track(5.9, (6, BESIDE), service="crossover"), A=1, B=10).in_doubt) == [
        ("A", "B")
    ]


def test_stations_without_track_or_without_a_position_are_off_the_map(read):
    railway = read(Sketch().track(0, 20), "AB", "BC", "BD", A=1, B=10, C=(15, 1))
    assert (railway.off_map, set(railway.in_doubt)) == (("C", "D"), {("B", "C"), ("B", "D")})


def test_two_stations_at_one_spot_are_in_one_order_on_both_tracks(read):
    sketch = Sketch().track(0, 20).track((20, BESIDE), (0, BESIDE))
    railway = read(sketch, "AB", "CD", "AD", "ED", A=1, B=10, C=10, D=19, E=(0.5, BESIDE))
    assert railway.ways["E", "D"] == ("E", *railway.ways["A", "D"])
    assert {segment.tracks for segment in railway.segments.values()} == {2}


@pytest.mark.parametrize(
    "kind",
    [
        {"origin": (-45.0, 179.9)},
        {"first_id": -1, "id_step": -1},
        {"first_id": 2**32 - 1, "id_step": 2**30},
    ],
    ids=["across the date line", "drawn in an editor", "ids in several passes"],
)
def test_any_place_on_earth_and_any_ids_will_do(read, kind):
    railway = read(Sketch(**kind).track(0, 20).loop(9.6, 10.4), file="map.osm.pbf", A=1, B=19)
    assert told(railway, "AB") == "A1 -9.0- 2 -9.0- B1"


def test_the_files_ending_may_be_in_capitals(tmp_path):
    file = Sketch().track(0, 20).write(tmp_path / "map.osm.pbf").rename(tmp_path / "V1.2.OSM.PBF")
    assert read_railway(file, {"A": (0, 10), "B": (0, 10.1)}, {("A", "B"): None}).segments


def test_a_way_ends_where_the_extract_lacks_its_nodes(tmp_path):
    sketch = Sketch().track(0, 5, 7, 9, 15)
    file = sketch.write(tmp_path / "map.osm")
    file.write_text(re.sub(f'<node id="{sketch.id_of(7)}".*', "", file.read_text()))
    stations = {name: sketch.degrees(km) for name, km in zip("ABCD", (1, 4, 10, 14), strict=True)}
    railway = read_railway(file, stations, dict.fromkeys(pairwise("ABCD")))
    assert (list(railway.ways), list(railway.in_doubt)) == ([("A", "B"), ("C", "D")], [("B", "C")])


@pytest.mark.parametrize(
    ("name", "spoil", "words"),
    [
        ("map.osm.pbf", lambda _: b"", "cannot be read"),
        ("map.osm.pbf", lambda whole: whole[:-20], "cannot be read"),
        ("map.osm.pbf", lambda _: b"<html>Too many requests</html>", "cannot be read"),
        ("map.osm", lambda whole: whole[:-40], "cannot be read"),
        ("map.osm", lambda whole: whole.replace(b'lat="0"', b'lat="north"'), "cannot be read"),
        ("map.osm", lambda whole: whole.replace(b'lat="0"', b'lat="95"'), "cannot be read"),
        ("map.osm", lambda _: b'<osm version="0.6"/>', "has no railway track"),
        ("map.osm", lambda whole: whole.replace(b"railway", b"highway"), "has no railway track"),
        ("map.osm", lambda whole: re.sub(b"<node.*", b"", whole), "has no railway track"),
    ],
)
def test_a_spoilt_extract_is_refused(tmp_path, name, spoil, words):
    file = Sketch().track(0, 20).write(tmp_path / name)
    file.write_bytes(spoil(file.read_bytes()))
    with pytest.raises(InputError, match=f"{name} {words}"):
        read_railway(file, {"A": (0, 10), "B": (0, 10.1)}, {("A", "B"): None})


def test_a_missing_extract_and_another_countrys_are_refused(tmp_path):
    abroad = {"A": (50, 4), "B": (50.2, 4)}, {("A", "B"): None}
    with pytest.raises(InputError, match="is no file"):
        read_railway(tmp_path / "map.osm", *abroad)
    with pytest.raises(InputError, match=r"around 0\.0, 10\.1, and the stations around 50\.1, 4"):
        read_railway(Sketch().track(0, 20).write(tmp_path / "map.osm"), *abroad)
