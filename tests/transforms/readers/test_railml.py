import pytest

from railcliques import InputError
from tests.timetables import edited, held, runs_on, trains

TUESDAYS = '<operatingDay operatingCode="0100000"/>'


@pytest.fixture
def railml(samples):
    return samples / "valley.railml"


def test_coupled_parts_are_one_train_and_a_day_offset_may_be_negative(railml, publish):
    run = publish(railml, date="2026-01-05", time_zone="Europe/Zurich")
    assert trains(run) == ["101@2026-01-05", "900@2026-01-06"]
    assert held(run, "101@2026-01-05") == [
        ("ALD track 1", "05 07:59:30", "05 08:00:30"),
        ("CED track 2", "05 08:09:30", "05 08:14:30"),
    ]
    run = publish(railml, date="2026-01-06", time_zone="Europe/Zurich")
    assert held(run, "900@2026-01-06")[0] == ("CED track 2", "05 23:49:30", "06 00:02:30")


def test_another_time_scope(railml, publish):
    run = publish(railml, date="2026-01-07", time_scope="published")
    assert held(run, "101@2026-01-07")[0] == ("ALD track 1", "07 07:58:30", "07 07:59:30")


@pytest.mark.parametrize(
    ("rule", "days"),
    [
        ('<specialService type="exclude" singleDate="2026-01-06"/>' + TUESDAYS, []),
        ('<specialService type="include" startDate="2026-01-09" endDate="2026-01-10"/>', [9, 10]),
        (
            TUESDAYS.replace(
                "/>",
                '><operatingDayDeviance operatingCode="1111111" holidayOffset="1"/></operatingDay>',
            ),
            [6, 9],
        ),
    ],
)
def test_operating_days_special_services_and_holidays(rule, days, railml, publish, tmp_path):
    holiday = (
        '"2026-01-11"><holidays><holiday holidayDate="2026-01-08"/></holidays></timetablePeriod>'
    )
    edited(railml, tmp_path, '"2026-01-11"/>', holiday)
    run = publish(edited(railml, tmp_path, TUESDAYS, rule), date="2026-01-05", days=7)
    assert [int(name[-2:]) for name in trains(run) if name.startswith("900")] == days


def test_a_bit_mask_counts_from_the_timetable_periods_start(railml, publish, tmp_path):
    run = publish(edited(railml, tmp_path, '"1111111"', '"0010000"'), date="2026-01-05", days=4)
    assert [name for name in trains(run) if name.startswith("101")] == ["101@2026-01-07"]


def test_a_train_split_at_midnight_stays_one(railml, publish, tmp_path):
    for old, new in (
        ("08:00:00", "23:48:00"),
        ("08:10:00", "23:58:00"),
        ("08:14", "00:02"),
        ("08:20", "00:08"),
    ):
        path = edited(railml, tmp_path, old, new)
    assert held(publish(path, date="2026-01-08"), "101@2026-01-08")[1] == (
        "CED track 2",
        "08 23:57:30",
        "09 00:02:30",
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('version="2.4"', 'version="3.2"', "railML 3.2 cannot be read"),
        ("<railml ", '<!DOCTYPE railml [<!ENTITY a "b">]><railml ', "entities"),
        ("</railml>", "", "not whole XML"),
        ("08:14:00", "8h14", "row 53, column <trainPart>, value 'onward'.*'8h14'"),
        ('ref="sleeper"', 'ref="lost"', "'lost' is referred to"),
    ],
)
def test_a_broken_file_is_refused(old, new, message, railml, publish, tmp_path):
    with pytest.raises(InputError, match=message):
        publish(edited(railml, tmp_path, old, new), date="2026-01-05")


def test_the_real_file_without_a_calendar(real_data, publish):
    path = real_data / "railml/opentrack-zurich.railml"
    run = publish(path, headway="2m")
    assert (len(run.assignments), len(run["calls"]), run.manifest.time_origin) == (50, 738, "zero")
    assert "Dübendorf" in run["calls"]["place_name"]
    assert runs_on(publish(path, headway="2m", date="2026-01-05"), "2026-01-05") == 50


def test_points_may_name_the_zone_and_one_train_its_offset(samples, tmp_path, publish):
    for old, new in [
        ('code="ALD"', 'code="ALD" timezone="Europe/Zurich"'),
        ('name="Birch"/>', 'name="Birch"><geoCoord coord="47.5 8.25"/></ocp>'),
        *((f'="{time}:00"', f'="{time}:00Z"') for time in ("23:50", "00:02", "00:12")),
    ]:
        export = edited(samples / "valley.railml", tmp_path, old, new)
    run = publish(export, date="2026-01-06")
    firsts = [held(run, f"{train}@2026-01-06")[0][1] for train in ("101", "900")]
    assert (run.manifest.time_zone, firsts) == ("Europe/Zurich", ["06 07:59:30", "06 00:49:30"])
    assert run["places"].drop_nulls().rows() == [("BIR", "Birch", 47.5, 8.25)]
