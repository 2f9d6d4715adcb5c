"""Rules of each format's specification that its sample never meets."""

import json
import zipfile

import pytest

from railcliques import InputError
from tests.timetables import DAY, edited, trains, warnings
from tests.transforms.readers.test_sbb import instance


def test_cif_years_from_60_lie_in_the_1900s(samples, tmp_path, publish):
    """So a schedule from 1960 to 2059 runs today."""
    path = edited(samples / "valley.cif", tmp_path, "A00003260101351231", "A00003600101591231")
    assert f"A00003@{DAY}" in trains(publish(path, date=DAY))


def test_a_second_extract_in_a_cif_file_is_named(samples, write, publish):
    first = (samples / "valley.cif").read_text()
    both = write("both.cif", first + first.replace("SAMPLEA", "SAMPLEB"))
    row = len(first.splitlines()) + 1
    run = publish(both, date=DAY)
    assert f"row {row}: another extract begins here" in warnings(run)
    assert run.allocations.equals(publish(samples / "valley.cif", date=DAY).allocations)


@pytest.mark.parametrize("code", ["010000", "01000000", "0200000"])
def test_a_railml_operating_code_has_a_bit_for_each_weekday(code, samples, tmp_path, publish):
    path = edited(samples / "valley.railml", tmp_path, '"0100000"', f'"{code}"')
    with pytest.raises(InputError, match=f"operatingCode '{code}' is not seven times 0 or 1"):
        publish(path, date="2026-01-06")


def test_railml_times_with_and_without_an_offset_cannot_be_compared(samples, tmp_path, publish):
    path = edited(samples / "valley.railml", tmp_path, '"00:12:00"', '"00:12:00+01:00"')
    with pytest.raises(InputError, match=r"with a UTC offset, but .* has some without"):
        publish(path, date=DAY)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("</OperatingPeriod>", "<ValidDayBits>11x1</ValidDayBits></OperatingPeriod>", "0 and 1"),
        ("<isAvailable>false<", "<isAvailable>no<", "isAvailable 'no' is neither true nor false"),
    ],
)
def test_netex_has_no_other_day_bits_or_booleans(old, new, message, samples, tmp_path, publish):
    path = edited(samples / "netex", tmp_path, old, new, file="timetable.xml")
    with pytest.raises(InputError, match=message):
        publish(path, date=DAY)


def test_an_sbb_train_cannot_leave_a_section_before_it_enters(write, publish):
    section = {"sequence_number": 1, "route_section_id": "7#0"}
    section |= {"entry_time": "08:01:00", "exit_time": "08:00:59"}
    solution = {"train_runs": [{"service_intention_id": 7, "train_run_sections": [section]}]}
    problem = write("i.json", json.dumps(instance([[(60, 0)], [(60, 0)]])))
    with pytest.raises(InputError, match="train 7, section '7#0': the exit is before the entry"):
        publish(problem, write("s.json", json.dumps(solution)))


def test_an_osrd_route_cannot_free_a_zone_before_it_is_set(samples, write, publish):
    request = json.loads((samples / "osrd/request.json").read_text())
    [route] = request["trains_requirements"]["1"]["routing_requirements"]
    route["zones"][-1]["end_time"] = route["begin_time"] - 1
    with pytest.raises(InputError, match=r"routing_requirements\[0\].*before its begin_time"):
        publish(write("a.json", json.dumps(request)))


def test_a_zip_entry_is_not_hidden_by_its_namesake(tmp_path, publish):
    with zipfile.ZipFile(tmp_path / "plan.zip", "w") as archive:
        archive.writestr("plan.csv", "resource,train,start,end\nR,t,1,2\n")
        with pytest.warns(UserWarning, match="Duplicate name"):
            archive.writestr("plan.csv", "resource,train,start,end\nR,u,1,2\n")
    with pytest.raises(InputError, match="holds two files of one name"):
        publish(tmp_path / "plan.zip")


@pytest.mark.parametrize("cost", ["1e20", "-1e20"])
def test_a_table_has_no_cost_that_highs_takes_for_infinite(cost, write, publish):
    table = write("plan.csv", f"resource,train,start,end,cost\nR,t,1,2,{cost}\n")
    with pytest.raises(InputError, match=f"column cost, value '{cost}': not a cost"):
        publish(table)
