"""Tiny blocks, batches and regions give what a single one does."""

import polars as pl
import pytest
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.readers import archives
from railcliques.transforms.readers.cif.records import read_blocks
from railcliques.transforms.timetable import batching

from railcliques import InputError
from tests import worlds
from tests.timetables import DAY, edited


@pytest.fixture
def compare(publish, monkeypatch):
    def outcome(inputs, settings):
        try:
            run = publish(*inputs, **settings)
        except InputError as error:
            return str(error)
        tables = {name: run[name].rows() for name in run.manifest.row_counts}
        return tables, run.manifest.summary.model_dump_json()

    def call(*inputs, **settings):
        at_once = outcome(inputs, settings)
        monkeypatch.setattr(batching, "BATCH_ROWS", 3)
        monkeypatch.setattr(archives, "BLOCK_BYTES", 300)
        assert outcome(inputs, settings) == at_once
        return at_once

    return call


def test_batches_never_part_a_run(monkeypatch):
    monkeypatch.setattr(batching, "BATCH_ROWS", 2)
    batches = batching.in_batches(pl.DataFrame({"run": list("aaaaabcdd")}), "run")
    assert ["".join(batch["run"]) for batch in batches] == ["aaaaa", "b", "cdd"]


def test_a_cif_extract(compare, samples):
    tables, _ = compare(samples / "valley.cif", date="2026-01-05", headway="2m")
    assert tables["links"]
    assert (
        len(list(read_blocks(archives.Member(samples / "valley.cif"), Settings(), Remarks()))) > 2
    )


def test_netex(compare, samples):
    tables, _ = compare(samples / "netex", date=DAY, headway="2m")
    assert tables["calls"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("ZZ", "", "truncated"),
        ("BSNB00001", "HDB00001", "BS, LO, LI"),
        ("LOCEDAR   0812", "LICEDAR   0812", "BS, LO, LI"),
    ],
)
def test_a_broken_cif_extract(old, new, message, compare, samples, tmp_path):
    broken = edited(samples / "valley.cif", tmp_path, old, new)
    assert message in compare(broken, date="2026-01-05")


@pytest.mark.parametrize(
    ("make", "seed"), [(worlds.linked_world, 2), (worlds.network_world, 1)], ids=["links", "lines"]
)
def test_declared_track_and_other_platforms(make, seed, compare, tmp_path):
    feed, settings = worlds.write_world(make(seed), tmp_path / "world", as_lines=False)
    tables, _ = compare(feed, shifts="0s:6m:3m", **settings)
    assert tables["constraints"]


def test_undeclared_track(compare, samples):
    tables, _ = compare(samples / "maple/gtfs", date=DAY, headway="2m", shifts="0s:30m:5m")
    assert tables["constraints"]


def test_a_train_that_starts_with_a_shunt_takes_no_line_from_the_train_before(compare, write):
    schedule = "2601012612311111111 POO".ljust(70) + "P"
    records = [
        "HDTPS.USAMPLE.PD2601010101262200SAMPLEA       FA010126311235",
        *(f"BSNA00001{schedule}", "LOAAA     0800 0800   FL", "LTCCC     0810 0810"),
        *(f"BSNA00002{schedule}", "LOBBB     0804 08041", "LIBBB     0805 0806      080508062"),
        "LTCCC     0811 0811",
        "ZZ",
    ]
    extract = write("shunt.cif", "".join(f"{record:80}\n" for record in records))
    tables, _ = compare(extract, date=DAY, headway="2m")
    names = {name for name, *_ in tables["resources"] if name.startswith("BBB > CCC")}
    assert names == {"BBB > CCC entry", "BBB > CCC exit"}
