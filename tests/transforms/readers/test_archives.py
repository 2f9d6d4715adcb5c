"""Archives inside archives, files that are no table, and the limits on hostile sizes."""

import gzip
import io
import zipfile

import pytest
from railcliques.transforms.readers import archives, text

from railcliques import InputError
from tests.timetables import DAY, trains

TABLE = "resource,train,start,end\nR,t,1,2\n"


def packed(files, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def nested(content, depth):
    return nested(packed({"inner.zip": content}), depth - 1) if depth else content


@pytest.fixture
def feed_files(samples):
    return {file.name: file.read_bytes() for file in (samples / "gtfs").iterdir()}


@pytest.mark.parametrize("sample", ["station.csv", "valley.cif", "valley.railml"])
@pytest.mark.parametrize("method", [zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_any_format_may_lie_in_nested_archives(sample, method, samples, write, publish):
    inner = packed({f"{sample}.gz": gzip.compress((samples / sample).read_bytes())}, method)
    run = publish(write("outer.zip", nested(inner, 2)), date=DAY)
    assert run.allocations.equals(publish(samples / sample, date=DAY).allocations)


def test_rail_feeds_of_one_archive_are_exports_of_their_own(feed_files, write, publish):
    south = feed_files | {"stops.txt": feed_files["stops.txt"].replace(b",47.", b",46.")}
    files = {"north.zip": packed(feed_files), "south.zip": packed(south)}
    run = publish(write("all.zip", packed(files)), date=DAY)
    assert {f"north:S1@{DAY}", f"south:S1@{DAY}"} <= {*trains(run)}
    assert (len(run.resources.filter(kind="platform")), len(run.manifest.inputs)) == (8, 1)


def test_other_files_beside_a_feed_do_not_disturb_it(feed_files, samples, write, publish):
    others = {"docs.zip": b"", "content.xml": "<a/>", "old/backup.zip": packed(feed_files)}
    run = publish(write("feed.zip", packed(feed_files | others)), date=DAY)
    assert trains(run) == trains(publish(samples / "gtfs", date=DAY))
    assert "backup.zip was not read" in run.manifest.summary.warnings[0]


NO_TABLE = {
    "other XML": ("<?xml version='1.0'?><osm><node/></osm>", "XML with the root <osm>"),
    "a web page": ("<!DOCTYPE html><title>404</title>", "web page"),
    "other JSON": ('{\n "type": "FeatureCollection"\n}', "JSON document"),
    "JSON from a chat": ('```json\n{"trains": []}\n```', "code fence"),
    "CIF records": ("BSNA000012601012612311111111\nZZ", "header record"),
    "7z": (b"7z\xbc\xaf\x27\x1c", "Unpack it"),
    "prose": ("Dear colleagues\nplease find attached", "not a table"),
    "binary": (bytes(range(1, 256)) * 4, "neither text"),
    "nested too deep": (nested(packed({"a.csv": TABLE}), 4), "more than 4 deep"),
    "a long line": (gzip.compress(TABLE.encode() + b"x" * 9_000_000), "row 3: the line is longer"),
    "blank lines": (gzip.compress(TABLE.encode() + b"\n" * 9_000_000), "are blank"),
}


@pytest.mark.parametrize("kind", NO_TABLE)
def test_what_is_no_table_is_not_told_to_name_its_columns(kind, write, publish):
    content, message = NO_TABLE[kind]
    with pytest.raises(InputError, match=f"export.dat.*{message}") as refusal:
        publish(write("export.dat", content))
    assert "columns" not in refusal.value.settings


def test_one_file_of_a_feed_asks_for_the_rest(samples, publish):
    with pytest.raises(InputError, match="whole feed"):
        publish(samples / "gtfs/stop_times.txt")


def test_a_damaged_deflate64_entry_is_found_out(write, publish, request):
    content = bytearray((request.path.parent / "cases/gtfs-deflate64/feed.zip").read_bytes())
    content[content.index(b"stop_times.txt") + 40] ^= 4
    with pytest.raises(InputError, match="damaged"):
        publish(write("feed.zip", bytes(content)), date=DAY)


def test_a_spreadsheets_million_empty_rows_are_within_the_limit(write, publish):
    assert trains(publish(write("plan.csv", TABLE + ",,,\r\n" * 1_048_576))) == ["t"]


def test_a_document_that_is_read_at_once_has_a_limit(write, publish, monkeypatch):
    monkeypatch.setattr(text, "MAX_DOCUMENT_BYTES", 4 << 20)
    with pytest.raises(InputError, match="read at once"):
        publish(write("instance.json", '{"service_intentions": ' + " " * (5 << 20)))


def test_frequencies_have_a_limit_on_their_calls(samples, publish):
    with pytest.raises(InputError, match=r"row 2: makes 2 runs a day of 2 calls.*--max-repeated"):
        publish(samples / "gtfs", date=DAY, max_repeated_calls=3)


@pytest.mark.parametrize("toml", ["a" + ".a" * 50_000 + " = 1", "a = " + "[" * 30 + "]" * 30])
def test_toml_may_not_nest_without_end(toml, samples, write, publish):
    with pytest.raises(InputError, match=r"deep\.toml: its values nest"):
        publish(samples / "station.csv", config=write("deep.toml", toml))


def test_a_zip_file_may_be_packed_by_gzip(feed_files, samples, write, publish):
    twice, clean = gzip.compress(packed(feed_files)), publish(samples / "gtfs", date=DAY)
    for path in (write("feed.zip.gz", twice), write("all.zip", packed({"feed.zip.gz": twice}))):
        assert publish(path, date=DAY).allocations.equals(clean.allocations)


def test_a_zip_file_in_gzip_has_a_limit(feed_files, write, publish, monkeypatch):
    monkeypatch.setattr(archives, "MAX_INNER_ZIP_BYTES", 100)
    with pytest.raises(InputError, match="packed again"):
        publish(write("feed.zip.gz", gzip.compress(packed(feed_files))), date=DAY)
