"""Bad input exits 2, says where and what, and publishes nothing."""

import gzip
import io
import zipfile
from datetime import timedelta

import polars as pl
import pytest

HEADER = "resource,train,assignment,start,end,cost\n"
GOOD = "R,t,a,1,2,0\n"


def parquet_bytes(**columns):
    buffer = io.BytesIO()
    pl.DataFrame({"resource": "R", "train": "t", "start": 1, "end": 2} | columns).write_parquet(
        buffer
    )
    return buffer.getvalue()


BAD = {
    "missing column": ("resource,train,start\nR,t,1\n", "no column end", "--columns end=NAME"),
    "two start columns": ("resource,train,start,start_ms,end\n", "both stand for start"),
    "empty name": (HEADER + GOOD + "R, ,a,1,2,0\n", "row 3, column train, value ''", "empty"),
    "unreadable time": (HEADER + "\n" + "R,t,a,noon,2,0\n", "row 3, column start, value 'noon'"),
    "no such date": (HEADER + "R,t,a,2026-02-30T08:00,2026-03-01T08:00,0\n", "not a time"),
    "end before start": (HEADER + "R,t,a,5,2,0\n", "row 2, column end, value '2'", "before"),
    "nan time": (parquet_bytes(start=[1.0, float("nan")]), "row 2, column start, value 'NaN'"),
    "nan cost": (HEADER + "R,t,a,1,2,NaN\n", "column cost, value 'NaN'"),
    "null name": (parquet_bytes(resource=["R", None]), "row 2, column resource"),
    "overflow": (HEADER + "R,t,a,1,1e30,0\n", "column end, value '1e30'", "too large"),
    "integer overflow": (parquet_bytes(end=[2**62]), "column end", "too large"),
    "nested column": (parquet_bytes(end=[[1]]), "column end has the type"),
    "bytes that are no text": (parquet_bytes(train=[b"\xff"]), "column train has the type"),
    "a duration as a cost": (parquet_bytes(cost=[timedelta(hours=1)]), "value '1h': not a cost"),
    "nested json": (
        '{"resource": "R", "train": {"id": 1}, "start": 1, "end": 2}',
        "row 1, column train",
        "several values",
    ),
    "two costs": (HEADER + GOOD + "S,t,a,1,2,5\n", "row 3, column cost, value '5'", "row 2"),
    "cut in a row": (HEADER + GOOD + "R,t,a,1", "row 3", "cut short"),
    "too many cells": (HEADER + "R,t,a,1,5,2,0\n", "row 2", "7 cells and the header 6"),
    "too few cells": (HEADER + GOOD + "R,u,a,1,2\n" + GOOD, "row 3", "5 cells and the header 6"),
    "cut in a quoted cell": (HEADER + GOOD + 'R,u,a,1,2,"1', "not closed in row 3"),
    "a quote left open": (HEADER + 'R,"t,a,1,2,0\n' + GOOD * 10_001, "not closed in row 2"),
    "cut parquet": (parquet_bytes()[:-20], "truncated"),
    "cut gzip": (gzip.compress((HEADER + GOOD * 99).encode())[:-12], "truncated"),
    "cut json": ('{"resource":"R","train":"t","start":1,"end":2}\n{"resource":"R"', "row 2"),
    "bad byte in json": (
        b'{"resource":"\xc3\xbc\xfc","train":"t","start":1,"end":2}',
        "row 1",
        "bytes",
    ),
    "json array": ('[{"resource": "R"}]', "JSON Lines"),
    "stray quote": (HEADER + 'R,"t,a,1,2,0\n' + GOOD, "2 bad rows", "not closed in row 2"),
    "two stray quotes": (HEADER + 'R,"t,a,1,2,0\n' + GOOD + 'R,u",a,1,2,0\n', "row 2", "quote"),
    "mixed encodings": ((HEADER + "Zü,t,a,1,2,0\n").encode() + b"Z\xfc,u,a,1,2,0\n", "row 3"),
    "dates and none": (HEADER + GOOD * 2 + "R,u,a,2026-01-05T08:00,2026-01-05T09:00,0\n", "row 4"),
    "no rows": (HEADER, "no allocations"),
    "no rows in parquet": (
        parquet_bytes(resource=pl.Series([], dtype=pl.String), train=[], start=[], end=[]),
        "no allocations",
    ),
    "empty file": ("", "empty"),
    "a picture": (b"\x89PNG\r\n\x1a\n" + bytes(range(256)), "plan.dat"),
}


@pytest.mark.parametrize("fault", BAD)
def test_bad_input_is_located(fault, write, cli, tmp_path):
    content, *expected = BAD[fault]
    result = cli("run", write("plan.dat", content), "--out", tmp_path / "out", "--no-prefect")
    assert (result.status, result.out) == (2, "")
    for part in ("plan.dat", *expected):
        assert part in result.err
    assert [path.name for path in (tmp_path / "out").rglob("*") if path.is_file()] in (
        [],
        [".lock"],
    )


def test_all_bad_rows_are_counted_across_batches_and_the_first_few_shown(write, cli, tmp_path):
    path = write("plan.csv", HEADER + (GOOD + "R,t,a,x,2,0\n") * 1500)
    error = cli("run", path, "--out", tmp_path / "out", "--no-prefect", "--memory", "64KiB").err
    assert "1,500 bad rows" in error
    assert "row 11," in error
    assert "row 13," not in error


def test_bad_rows_are_set_aside_on_request_and_the_run_says_so(write, cli, publish, tmp_path):
    path = write("plan.csv", HEADER + GOOD * 9 + "R,u,a,x,2,0\n")
    run = publish(path, max_rejected=0.1)
    assert run["rejected"].select("row", "column", "value", "record").rows() == [
        (11, "start", "x", "R,u,a,x,2,0")
    ]
    assert run.manifest.is_partial
    assert "PARTIAL RUN: 1 of 10" in run.manifest.summary.warnings[0]
    assert "partial" in cli("check", run.folder).err
    refused = cli("run", path, "--out", tmp_path / "o", "--no-prefect", "--max-rejected", "0.09")
    assert (refused.status, "10.0% of all rows" in refused.err) == (2, True)


@pytest.mark.parametrize("name", ["plan.csv.gz", "plan.zip"])
def test_an_archive_past_the_unpacked_limit_is_refused(name, write, cli, tmp_path):
    content = (HEADER + GOOD * 10_000).encode()
    path = write(name, gzip.compress(content))
    if name.endswith("zip"):
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("plan.csv", content)
    result = cli("run", path, "--out", tmp_path / "out", "--no-prefect", "--max-unpacked", "100KB")
    assert (result.status, "--max-unpacked" in result.err) == (2, True)


def test_inputs_whose_touching_defaults_differ_need_the_option(samples, cli, tmp_path):
    inputs = (samples / "station.csv", samples / "gtfs")
    result = cli("run", *inputs, "--out", tmp_path, "--no-prefect")
    assert (result.status, "--touching" in result.err) == (2, True)


def test_a_setting_that_no_input_heeds_is_warned_of(samples, publish):
    [warning] = publish(
        samples / "station.csv", headway="2m", time_unit="m"
    ).manifest.summary.warnings
    assert warning.endswith("uses these settings: --headway.")


def test_a_file_name_that_is_not_unicode_is_refused(write, cli, tmp_path):
    inbox = write("inbox/caf\udce9.csv", HEADER + GOOD).parent
    result = cli("run", inbox, "--out", tmp_path / "out", "--no-prefect")
    assert (result.status, "Rename it" in result.err) == (2, True)
