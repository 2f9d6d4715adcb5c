import gzip
import zipfile

import pytest

from railcliques import InputError
from tests.timetables import edited, held, runs_on, trains


@pytest.fixture
def cif(samples):
    return samples / "valley.cif"


def test_half_minutes_passing_points_and_a_divide(cif, publish):
    run = publish(cif, date="2026-01-05", headway="2m")
    assert held(run, "A00001@2026-01-05") == [
        ("ALDER track 1", "05 07:59:30", "05 08:00:30"),
        ("ALDER > BIRCHJN line FL entry", "05 08:00:00", "05 08:02:00"),
        ("ALDER > BIRCHJN line FL exit", "05 08:04:30", "05 08:06:30"),
        ("BIRCHJN > CEDAR entry", "05 08:04:30", "05 08:06:30"),
        ("CEDAR track 2", "05 08:09:30", "05 08:12:00"),
        ("BIRCHJN > CEDAR exit", "05 08:10:00", "05 08:12:00"),
        ("CEDAR > DAMSON entry", "05 08:14:00", "05 08:16:00"),
        ("DAMSON track 1", "05 08:20:00", "05 08:21:00"),
        ("CEDAR > DAMSON exit", "05 08:20:30", "05 08:22:30"),
    ]
    assert held(run, "A00002@2026-01-05")[1] == ("CEDAR track 2", "05 08:12:00", "05 08:14:30")
    assert run.cliques.is_empty()
    assert run.manifest.summary.left_out["runs of buses and ships"] == 1


def test_an_association_has_its_own_calendar(cif, publish):
    assert publish(cif, date="2026-01-10").cliques["resource"].to_list() == ["CEDAR track 2"]


def test_midnight_and_a_repeat_visit(cif, publish):
    assert held(publish(cif, date="2026-01-04"), "A00003@2026-01-04") == [
        ("ALDER track 1", "04 23:49:30", "04 23:50:30"),
        ("CEDAR track 1", "04 23:59:00", "05 00:01:30"),
        ("ALDER track 2", "05 00:11:30", "05 00:12:30"),
    ]


def test_an_overlay_replaces_and_a_cancellation_removes(cif, publish):
    run = publish(cif, date="2026-01-06", days=2)
    assert held(run, "A00001@2026-01-06")[0] == ("ALDER track 2", "06 08:59:30", "06 09:00:30")
    assert "A00001@2026-01-07" not in trains(run)


def test_summer_time(cif, publish):
    run = publish(cif, date="2026-07-06")
    assert (
        run["calls"].filter(train="A00001@2026-07-06")["departure_ms"][0] % 86_400_000
        == 7 * 3_600_000
    )


def update(previous):
    records = [
        f"HDTPS.USAMPLE.PD2601020201262200SAMPLEB{previous}UA",
        "BSDA00002260101".ljust(79) + "P",
        "BSRA000032601013512311111111 PXX".ljust(79) + "P",
        "LOALDER   2200 22002",
        "LTCEDAR   2210 22101",
        "ZZ",
    ]
    return gzip.compress("\r\n".join(records).encode())


@pytest.mark.parametrize(("previous", "warnings"), [("SAMPLEA", 0), ("SAMPLEX", 1)])
def test_an_update_is_applied_over_the_full_extract(previous, warnings, cif, publish, write):
    run = publish(write("a-update.cif.gz", update(previous)), cif, date="2026-01-05")
    assert trains(run) == ["A00001@2026-01-05", "A00003@2026-01-05"]
    assert held(run, "A00003@2026-01-05")[0] == ("ALDER track 2", "05 21:59:30", "05 22:00:30")
    assert len(run.manifest.summary.warnings) == warnings


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("ZZ", "", "truncated"),
        ("0804H", "08:04", "row 9, column departure, value '08:04'"),
        ("LTDAMSON  0820H", "LIDAMSON  0820H", "row 11.*BS, LO, LI"),
        ("BSNA00002260101", "BSNA00002261301", "column start date"),
    ],
)
def test_a_broken_extract_is_located(old, new, message, cif, publish, tmp_path):
    with pytest.raises(InputError, match=message):
        publish(edited(cif, tmp_path, old, new), date="2026-01-05")


def test_the_real_extract_has_its_counted_trains(real_data, publish):
    run = publish(real_data / "cif/atoc-2020.zip", date="2020-03-21")
    assert runs_on(run, "2020-03-21") == 5675
    assert run.manifest.summary.left_out["runs of buses and ships"] == 8527 - 5675
    positions = {row[0]: row[1:] for row in run["places"]["place", "latitude", "longitude"].rows()}
    assert positions["KNGX"] == pytest.approx((51.531, -0.123), abs=0.002)
    assert positions["EDINBUR"] == pytest.approx((55.952, -3.189), abs=0.002)


def test_a_real_update_alone_warns(real_data, publish):
    run = publish(real_data / "cif/nr-update-2019.CIF.gz", date="2019-01-30")
    assert "without its full extract" in run.manifest.summary.warnings[0]


def test_single_track_is_one_line_whatever_trains_call_it(cif, publish, write):
    single = 'between = ["ALDER", "BIRCHJN"]\nsingle_track = true\nfollowing = true\nheadway = "2m"'
    run = publish(cif, date="2026-01-05", infrastructure=write("i.toml", "[[sections]]\n" + single))
    assert "ALDER > BIRCHJN entry" in [row[0] for row in held(run, "A00001@2026-01-05")]


def test_the_station_file_places_those_that_it_knows(cif, publish, tmp_path):
    stations = {
        "ALDER": "16514 63132",  # the Ordnance Survey's worked example, to 100 m
        "BIRCHJN": "18999E69999",
        "CEDAR": "00000E00000",
        "DAMSON": "10000E62900",
        "ELM": "165",
    }
    lines = [f"A    {name:30}0{name:7}XXX   XXX{spot} 5" for name, spot in stations.items()]
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        archive.write(cif, "a.MCA")
        archive.writestr("a.MSN", "\r\n".join(["A" + " " * 29 + "FILE-SPEC=05", *lines, "End"]))
    run = publish(tmp_path / "all.zip", date="2026-01-05")
    [warning], places = run.manifest.summary.warnings, run["places"].drop_nulls("latitude")
    assert "a.MSN, row 6" in warning
    assert places["place"].to_list() == ["ALDER"]
    assert places["latitude", "longitude"].row(0) == pytest.approx((52.6582, 1.7159), abs=5e-4)
