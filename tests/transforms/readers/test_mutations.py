"""Damaged inputs end in a result that accounts for every record, or in an `InputError`.

`MUTATION_ROUNDS` sets how many are tried of each kind, and `MUTATION_SEED` which.
"""

import csv
import io
import os
import random
import re
import shutil
from contextlib import suppress
from datetime import date

import polars as pl
import pytest
from railcliques.transforms.blocking.allocate import calls_to_allocations
from railcliques.transforms.core.durations import parse_clock, parse_iso_duration
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.readers import archives
from railcliques.transforms.readers.registry import FORMATS
from railcliques.transforms.readers.times import timetable_ms

from railcliques import InputError
from tests.effort import IS_LONG

ROUNDS = int(os.environ.get("MUTATION_ROUNDS", "25" if IS_LONG else "12"))
LENIENT = Settings(max_rejected=1, date=date(2026, 1, 5))


@pytest.fixture
def rng():
    return random.Random(int(os.environ.get("MUTATION_SEED", "0")))


def mutated(content, rng):
    """Cut, repeat, swap or drop some bytes or lines, up to three times."""
    for _ in range(rng.randint(1, 3)):
        by_line = rng.random() < 0.4
        pieces = content.splitlines(keepends=True) if by_line else [bytes([b]) for b in content]
        if not pieces:
            break
        at, other = rng.randrange(len(pieces)), rng.randrange(len(pieces))
        end = at + rng.choice([1, 1, 1, 2, 5])
        [kind] = rng.choices(["cut", "repeat", "swap", "drop"], [1, 4, 5, 5])
        if kind == "swap":
            pieces[at], pieces[other] = pieces[other], pieces[at]
        else:
            rest = {"cut": [], "repeat": pieces[at:end] + pieces[at:], "drop": pieces[end:]}[kind]
            pieces = pieces[:at] + rest
        content = b"".join(pieces)
    return content


TABLES = [
    b"resource,train,start,end,note\n"
    b'P1,T1,08:00,08:05,"a, b"\nP1,"T2",08:03,08:08,"two\nlines"\n'
    b'P2,T3,8h10,8h15,"say ""hi"""\nP2,T4,08:20,08:25,\r\nP3,T5,08:30,08:35,"x"\n',
    b"Plan\ndate;resource;train;start;duration;cost\n"
    b'5.1.2026;"A";1;07.55;5m;1,5\n6.1.2026;"B";2;23.58;PT5M;2\n6.1.2026;"C";3;00.10;0:05;\n',
]


def test_every_line_of_a_table_is_read_set_aside_or_named(rng, write):
    results = 0
    for _ in range(4 * ROUNDS):
        content = mutated(rng.choice(TABLES), rng)
        try:
            batches = list(FORMATS["table"].read((write("t.csv", content),), LENIENT, 10**6))
        except InputError:
            continue
        frames = [f for b in batches for f in (b.allocations, *b.side_tables.values())]
        rows = [row for frame in frames for row in frame["row"]]
        lines = re.split(rb"\r\n|\r|\n", content)
        records = csv.reader(map(bytes.decode, lines), delimiter=";" if b";" in content else ",")
        ends = [records.line_num for _ in records]
        continued = {*range(1, len(lines) + 1)} - {end + 1 for end in [0, *ends]}
        filled = {at for at, line in enumerate(lines, 1) if line.strip(b' ,;"')}
        unread = sorted(filled - {*rows} - continued)
        titles = sum(b.remarks.left_out.get("title rows above a header", 0) for b in batches)
        assert len(rows) == len({*rows}), content
        assert 1 <= len(unread) <= titles + 2, content  # the header, which may be wrapped
        assert unread[-1] < min(rows, default=999), content
        results += 1
    assert results > ROUNDS


def test_well_formed_tables_read_as_the_csv_module_wrote_them(rng, write, monkeypatch):
    """Also where a cell of several lines spans two batches."""
    monkeypatch.setattr(archives, "BLOCK_BYTES", 97)
    monkeypatch.setattr("railcliques.transforms.readers.table.files.SAMPLE_ROWS", -45)
    for _ in range(ROUNDS):
        names = [
            "a" + "".join(rng.choices('b ,;"\n', k=rng.randint(0, 6))) + "z" for _ in range(12)
        ]
        names = [re.sub(r"\n\s*\n", "\n", name) for name in names]
        buffer = io.StringIO()
        rows = [[name, 1, 2, "R", name] for name in names]
        header = ["train", "start", "end", "resource", "note"]
        csv.writer(buffer, delimiter=rng.choice(",;")).writerows([header, *rows])
        batches = FORMATS["table"].read((write("t.csv", buffer.getvalue()),), Settings(), 3)
        assert [name for batch in batches for name in batch.allocations["train"]] == names


def test_every_cif_location_is_a_call_or_a_fault(rng, samples, write):
    results = 0
    for _ in range(2 * ROUNDS):
        content = mutated((samples / "valley.cif").read_bytes(), rng)
        with suppress(InputError):
            schedule = FORMATS["cif"].read((write("t.cif", content),), LENIENT, 10**6)
            lines = dict(enumerate(content.decode().splitlines(), 1))
            faulty = {*schedule.faults["row"]}
            # Calls are missing only for buses, and for schedules that a later record replaces.
            trips = [trip for calls in schedule.calls for trip in calls["trip"]]
            kept = {int(re.search(r"row (\d+)\)", trip)[1]) for trip in trips}
            expected, head = 0, None
            lines = {row: line for row, line in lines.items() if line.strip()}
            for (row, line), before in zip(lines.items(), [None, *lines.values()], strict=False):
                is_repeat = line == before
                head = row if (line[:2] == "BS" and not is_repeat) or row in kept else head
                expected += line[:2] in ("LO", "LI", "LT") and head in kept and not is_repeat
                is_record = re.match(r"\s*$|/|HD|T[IADN]|AA|B[SX]|L[OITN]|CR|ZZ", line)
                assert is_record or row in faulty, content
                is_train = re.match(r"BS[NR].{26}P", line) and line[30:32] not in ("BR", "BS", "SS")
                if is_train and line[79:80] in ("P", "O", "N") and not is_repeat:
                    is_replaced = any(lines[r][3:15] == line[3:15] for r in lines if r > row)
                    assert row in kept or row in faulty or is_replaced, content
            assert expected == len(trips), content
            account_for_runs(schedule)
            results += 1
    assert results > ROUNDS / 2


@pytest.mark.parametrize("sample", ["gtfs", "valley.railml", "netex/timetable.xml"])
def test_every_run_is_in_the_model_or_set_aside(sample, rng, samples, tmp_path):
    results = 0
    for _ in range(ROUNDS):
        if sample == "gtfs":
            folder = shutil.copytree(samples / sample, tmp_path / sample, dirs_exist_ok=True)
            export = (folder, *sorted(folder.iterdir()))
            file = rng.choice([*export[1:], *[folder / "stop_times.txt"] * 4])
            file.write_bytes(mutated(file.read_bytes(), rng))
        else:  # within one value, or hardly any would still be XML
            pieces = re.split(rb'((?<==")[^"]+|(?<=>)\w[^<]*)', (samples / sample).read_bytes())
            for at in rng.sample(range(9, len(pieces), 2), 3):
                pieces[at] = mutated(pieces[at], rng)
            export = (tmp_path / "export.xml", samples / "netex/stations.xml")
            export[0].write_bytes(b"".join(pieces))
        with suppress(InputError):
            account_for_runs(
                FORMATS[re.search("gtfs|railml|netex", sample)[0]].read(export, LENIENT, 10**6)
            )
            results += 1
    assert results > ROUNDS / 4


def account_for_runs(schedule):
    batch = calls_to_allocations([schedule], LENIENT, "allow")
    tables = batch.side_tables
    own = {
        f"{name}@{LENIENT.date}"
        for name in schedule.journeys.filter(service_date=LENIENT.date)["name"]
    }
    assert own <= {*tables["journeys"]["train"], *tables["rejected"]["train"]}
    waits = tables["calls"].select((pl.col("departure_ms") - pl.col("arrival_ms")).min()).item()
    assert waits is None or waits >= 0


def test_times_and_durations_are_read_right_or_refused(rng):
    """Against plain arithmetic on the numbers in the text."""
    seeds = [b"08:05:30", b"25:10:30.5", b"8:05 PM", b"PT1H2M3.5S", b"P0Y0M1DT0H2M0S"]
    texts = [mutated(rng.choice(seeds), rng).decode() for _ in range(100 * ROUNDS)]
    columns = pl.DataFrame({"text": texts}).select(timetable_ms(pl.col("text").str.strip_chars()))
    read = 0
    for text, column_ms in zip(texts, columns["text"], strict=True):
        clock_ms = None
        with suppress(ValueError):
            clock_ms = parse_clock(text)
        assert clock_ms == column_ms, text
        if clock_ms is not None:
            hour, *rest = map(float, re.findall(r"[\d.]*\d", text))
            hour = hour % 12 + 12 if "P" in text else hour
            seconds = sum(n * s for n, s in zip([hour, *rest], (3600, 60, 1), strict=False))
            assert clock_ms == pytest.approx(1000 * seconds, abs=0.51), text
            read += 1
        try:
            length_ms = parse_iso_duration(text)
        except ValueError:
            continue
        units = {"Y": 0, "D": 86_400, "H": 3600, "M": 60, "S": 1}
        seconds = sum(float(n) * units[u] for n, u in re.findall(r"([\d.]+)([YDHMS])", text))
        assert length_ms == pytest.approx(1000 * seconds, abs=0.51), text
        read += 1
    assert read > 5 * ROUNDS
