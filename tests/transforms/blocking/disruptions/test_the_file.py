"""How disruptions may be spelt, and what is said of those that cannot be meant."""

import pytest
from railcliques.transforms.core.errors import InputError

from tests.timetables import DAY, edited

pytestmark = pytest.mark.xdist_group("search")
LINE = {"between": ["Quarry Halt", "Riverside"], "start": "08:10", "end": "08:22"}
CLOSED = '[[closed]]\nbetween = ["Quarry Halt", "Riverside"]\nstart = "08:10"\nend = "08:22"\n'
LATE = '[[late]]\ntrain = "R 103"\nat = "Oakfield"\nby = "5m"\n'
PLACE = '[[closed]]\nplace = "Riverside"\ntrack = "1"\nstart = "08:10"\nend = "08:22"\n'


@pytest.fixture
def described(publish, samples):
    def call(disruptions, feed=samples / "coast/gtfs"):
        run = publish(feed, date=DAY, disruptions=disruptions, effort=0, linear_only=True)
        return run["disruptions"]["description"].to_list()

    return call


def test_a_file_and_data_say_the_same(described, write):
    data = {"now": "8:00", "closed": [LINE], "late": {"train": 103, "at": "OAK", "by": "300s"}}
    assert (
        described(write("d.toml", f'now = "08:00"\n{CLOSED}{LATE}'))
        == described(data)
        == [
            "It is now 08:00",
            "Quarry Halt to Riverside is closed from 08:10 to 08:22",
            "R 103 (08:04 Harbour to Upton) at Oakfield is 5m late",
        ]
    )


def test_other_spellings_mean_the_same(described, write):
    spellings = [
        '["quarry halt", "RIVERSIDE"]\nstart = "8:10"\nend = "08:22:00"',
        '["QUA", "riv"]\nstart = 08:10:00\nend = 2026-01-05T08:22:00',
        '["Quarry-Halt", " Riverside"]\nstart = "2026-01-05 08:10"\nend = "8:22"',
    ]
    text = "".join(f"[[closed]]\nbetween = {each}\n" for each in spellings)
    assert described(write("d.toml", text + LATE.replace("R 103", "r103"))) == [
        "Quarry Halt to Riverside is closed from 08:10 to 08:22",
        "R 103 (08:04 Harbour to Upton) at Oakfield is 5m late",
    ]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (CLOSED.replace("Riverside", "Riversid"), ["[[closed]] number 1", "mean 'Riverside'?"]),
        (CLOSED + CLOSED.replace("Quarry Halt", "Quarry"), ["number 2", "mean 'Quarry Halt'?"]),
        (CLOSED.replace("Quarry Halt", "riverside"), ["one place twice"]),
        (CLOSED.replace("between", "betwen"), ["betwen", "mean 'between'?"]),
        (CLOSED.replace("[[closed]]", "[[close]]"), ["close", "mean 'closed'?"]),
        (CLOSED.replace('"08:10"', '"8.10"'), ["start", 'like "17:00"']),
        (CLOSED.replace('"08:10"', "810"), ["start", 'like "17:00"']),
        (CLOSED.replace("08:22", "08:10"), ["must come after its start"]),
        (CLOSED.replace("08:22", "07:50"), ["end is before its start"]),
        (CLOSED.replace('end = "08:22"', ""), ["number 1", "end"]),
        (CLOSED + 'place = "Upton"', ["either `between`"]),
        (CLOSED + 'track = "1"', ["`one_way`"]),
        (PLACE.replace('"1"', '"7"'), ["track '7' at Riverside", "It has 1, 2"]),
        (LATE.replace("R 103", "R 1033"), ["[[late]] number 1", "mean 'R 103'"]),
        (LATE.replace("R 103", "R 101").replace("Oakfield", "Upton"), ["does not come by Upton"]),
        (LATE.replace('"5m"', "5"), ["by", "give the unit"]),
        (LATE.replace("5m", "-5m"), ["by"]),
        ('now = "soon"', ["now", 'like "17:00"']),
        ("[[late]\n", ["line 1"]),
    ],
)
def test_a_mistake_is_named_with_its_remedy(text, said, cli, write, samples, tmp_path):
    options = ["--date", DAY, "--disruptions", write("d.toml", text), "--out", tmp_path / "out"]
    result = cli("run", samples / "coast/gtfs", *options, "--no-prefect")
    assert result.status == 2
    assert [words for words in ["d.toml", *said] if words not in result.err] == [], result.err


def test_a_name_of_several_is_refused_with_their_ids(described, samples, tmp_path):
    feed = edited(samples / "coast/gtfs", tmp_path, "Thornby", "Riverside", file="stops.txt")
    edited(feed, tmp_path, "113,113", "113,103", file="trips.txt")
    with pytest.raises(InputError, match=r"fits several places.*RIV.*THO"):
        described({"closed": [LINE]}, feed)
    with pytest.raises(InputError, match=r"(?s)disruptions, \[\[late\]\] number 1.*103@.*113@"):
        described({"late": [{"train": "R 103", "by": "5m"}]}, feed)


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"period": "60m"}, "happens once"),
        ({"shifts": "0s:2m:1m"}, "the past cannot change"),
        ({"waits": "2m"}, "later than --waits"),
    ],
)
def test_settings_that_contradict_it_are_refused(settings, said, publish, samples, write):
    file = write("d.toml", f'now = "08:00"\n{LATE}')
    with pytest.raises(InputError, match=said):
        publish(samples / "coast/gtfs", date=DAY, disruptions=file, **settings)


def test_a_table_without_calls_is_refused(publish, samples):
    with pytest.raises(InputError, match="--closures"):
        publish(samples / "station.csv", disruptions={"closed": [LINE]})


def test_one_that_hits_no_train_gives_a_warning(publish, samples):
    at_night = LINE | {"start": "02:00", "end": "02:30"}
    run = publish(samples / "coast/gtfs", date=DAY, disruptions={"closed": [at_night]})
    assert "no train is planned there then" in str(run.warnings)


def test_an_empty_file_is_not_taken_silently_for_a_quiet_day(publish, samples, write):
    run = publish(samples / "coast/gtfs", date=DAY, disruptions=write("d.toml", ""))
    assert ["states nothing" in warning.message for warning in run.warnings] == [True]
