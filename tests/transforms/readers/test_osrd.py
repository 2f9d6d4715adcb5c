"""OSRD's requirements, by the rules of its `Conflicts.kt`."""

import json
from collections import Counter

import pytest

import railcliques
from railcliques import InputError
from tests.timetables import DAY, planned_conflicts, trains, warnings

SWITCH = "zone.[D1:INCREASING, D2:DECREASING, D3:DECREASING]"
MONDAY_8_MS = 1_767_600_000_000


@pytest.fixture
def request_body(samples):
    return json.loads((samples / "osrd/request.json").read_text())


def moved(train, by, scale=1):
    """The same requirements without a start time, on another clock."""

    def move(value):
        if isinstance(value, list):
            return [*map(move, value)]
        if not isinstance(value, dict):
            return value
        return {k: (v + by) / scale if k.endswith("_time") else move(v) for k, v in value.items()}

    return move({key: train[key] for key in ("spacing_requirements", "routing_requirements")})


def test_a_route_with_a_switch_begins_5_s_early(samples, publish):
    run = publish(samples / "osrd/request.json")
    assert planned_conflicts(run) == [f"{SWITCH} routing: 1, 2 at 08:01:15 for 5s"]
    assert (run.touching, run.manifest.time_origin) == ("allow", "epoch")


def test_routes_that_set_a_zone_alike_do_not_conflict(request_body, write, publish):
    first, second = request_body["trains_requirements"].values()
    [route] = second["routing_requirements"]
    route["zones"] = first["routing_requirements"][0]["zones"]
    route["begin_time"] = 0
    assert planned_conflicts(publish(write("a.json", json.dumps(request_body)))) == []
    route["zones"] = [route["zones"][0] | {"entry_detector": "DECREASING:D2", "switches": {}}]
    assert planned_conflicts(publish(write("b.json", json.dumps(request_body)))) == [
        f"{SWITCH} routing: 1, 2 at 08:01:10 for 10s"
    ]


def page(number, count, *results):
    return json.dumps({"count": 2, "page_count": count, "current": number, "results": results})


def test_all_shapes_give_the_same_allocations(request_body, samples, write, publish):
    older = request_body["trains_requirements"]
    starts = {"1": MONDAY_8_MS, "2": MONDAY_8_MS + 70_000}
    newer = {name: moved(older[name], starts[name]) for name in older}
    seconds = [moved(older[name], starts[name], 1000) | {"train_id": int(name)} for name in older]
    write("pages/1.json", page(1, 2, older["1"] | {"train_id": "1"}))
    shapes = [
        write("newer.json", json.dumps({"trains_requirements": newer})),
        write("first.json", json.dumps({"trains_requirements": seconds})),
        write("pages/2.json", page(2, 2, newer["2"] | {"train_id": "2"})).parent,
    ]
    expected = publish(samples / "osrd/request.json").allocations
    for shape in shapes:
        run = publish(shape)
        assert (run.allocations.equals(expected), warnings(run)) == (True, "")


def test_a_missing_page_is_warned_of(request_body, write, publish):
    train = request_body["trains_requirements"]["1"] | {"train_id": "1"}
    pages = write("a.json", page(1, 4, train)), write("b.json", page(3, 4))
    assert "page 2, 4 of 4 is missing" in warnings(publish(*pages))


def test_work_schedules_close_the_zones_on_their_track(samples, publish):
    run = publish(samples / "osrd", shifts="0s:2m:1m")
    assert run["closures"]["resource"].to_list() == ["zone.[D3:INCREASING, south:DECREASING]"]
    unusable = run.assignments.filter(is_usable=False).select("train", "assignment").rows()
    assert unusable == [("2", "planned +2m")]


def test_work_schedules_without_the_infrastructure_are_counted(samples, publish):
    run = publish(samples / "osrd/request.json")
    assert "RailJSON" in warnings(run)
    assert [*run.manifest.summary.left_out.values()] == [1]


def test_a_range_that_ends_on_a_detector_closes_both_sides(request_body, samples, write, publish):
    [work] = request_body["work_schedules"]["work_schedule_requirements"].values()
    work["track_ranges"] = [{"track_section": "N", "begin": 0, "end": 100_000}]
    run = publish(write("a.json", json.dumps(request_body)), samples / "osrd/infrastructure.json")
    assert run["closures"]["resource"].to_list() == [
        SWITCH,
        "zone.[D2:INCREASING, north:DECREASING]",
    ]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"end_time": 60000', '"end_time": -1', r"1.spacing_requirements\[0\].*before its begin"),
        ("08:00:00Z", "08:00:00", "1.start_time"),
        ('"start_time": "2026-01-05T08:00:00Z",', "", "'2' has dates, but '1'"),
    ],
)
def test_a_bad_request_is_located(old, new, message, request_body, write, publish):
    with pytest.raises(InputError, match=f"(?s)a.json.*{message}"):
        publish(write("a.json", json.dumps(request_body).replace(old, new)))


@pytest.mark.parametrize(
    ("later_ms", "overlaps"), [(60_000, 9), (90_000, 1), (116_592, 1), (116_593, 0), (120_000, 0)]
)
def test_the_real_train_against_a_copy_of_itself(later_ms, overlaps, real_data, write, publish):
    path = real_data / "osrd/small-infra-simulation.json"
    train = json.loads(path.read_text())["final_output"]
    trains = {"a": moved(train, 0), "b": moved(train, later_ms)}
    conflicts = planned_conflicts(
        publish(write("a.json", json.dumps({"trains_requirements": trains})))
    )
    assert (len(conflicts), any("routing" in line for line in conflicts)) == (overlaps, False)


def test_the_real_simulation_response(real_data, publish):
    run = publish(real_data / "osrd/small-infra-simulation.json")
    assert Counter(run.allocations["state"].is_null()) == {True: 36, False: 36}


def test_simulations_of_one_name_stay_apart_and_a_failed_one_is_named(request_body, write, publish):
    response = json.dumps({"final_output": moved(request_body["trains_requirements"]["1"], 0)})
    run = publish(write("a/sim.json", response), write("b/sim.json", response))
    assert run.assignments["train"].to_list() == ["sim", "sim (2)"]
    with pytest.raises(InputError, match="the simulation failed"):
        publish(write("c.json", '{"status": "simulation_failed"}'))


def test_renaming_makes_a_new_run_only_if_the_name_names_a_train(
    request_body, samples, write, tmp_path
):
    out = tmp_path / "out"

    def statuses(path, new_name, **settings):
        """Of a run on the file, and of one after it is renamed."""
        before = railcliques.run(path, out, use_prefect=False, **settings)
        renamed = path.rename(path.with_stem(new_name))
        return before.status, railcliques.run(renamed, out, use_prefect=False, **settings).status

    response = json.dumps({"final_output": moved(request_body["trains_requirements"]["1"], 0)})
    assert statuses(write("IC 1.json", response), "IC 2") == ("published", "published")
    assert trains(railcliques.open_run(out)) == ["IC 2"]
    timetable = write("monday.railml", (samples / "valley.railml").read_bytes())
    assert statuses(timetable, "tuesday", date=DAY) == ("published", "unchanged")


def test_work_schedules_need_dates_if_the_trains_have_them(request_body, samples, write, publish):
    del request_body["work_schedules"]["start_time"]
    with pytest.raises(InputError, match="only some have dates"):
        publish(write("a.json", json.dumps(request_body)), samples / "osrd/infrastructure.json")


def test_a_spoilt_request_beside_its_infrastructure_is_named(samples, write, publish):
    with pytest.raises(InputError, match=r"request.json \(read as table\)"):
        publish(write("request.json", ""), samples / "osrd/infrastructure.json")


def test_odd_spaces_do_not_make_two_zones_of_one(samples, write, publish):
    text = (samples / "osrd/request.json").read_text()
    pasted = text.replace(SWITCH, " " + SWITCH.replace(" ", "\u00a0"), 2)
    clean = publish(samples / "osrd/request.json")
    assert publish(write("a.json", pasted)).allocations.equals(clean.allocations)


def test_two_spellings_of_an_accent_are_one_zone(request_body, write, publish):
    trains = request_body["trains_requirements"]
    for name, spelling in (("1", "D\u00e91:"), ("2", "De\u03011:")):
        trains[name] = json.loads(json.dumps(trains[name]).replace("[D1:", f"[{spelling}"))
    zone = SWITCH.replace("D1", "D\u00e91")
    assert planned_conflicts(publish(write("a.json", json.dumps(request_body)))) == [
        f"{zone} routing: 1, 2 at 08:01:15 for 5s"
    ]


def test_a_train_id_that_stands_twice_is_refused(request_body, write, publish):
    text = json.dumps(request_body).replace('"2": {', '\n"1": {')
    with pytest.raises(InputError, match='duplicate key "1" at line 2'):
        publish(write("a.json", text))
