"""Where a file is cut into blocks changes nothing that is read from it."""

import csv
import io
import random
import zipfile

import polars as pl
import pytest
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.readers import archives, xml
from railcliques.transforms.readers.archives import Member, members
from railcliques.transforms.readers.delimited import Splitter, cell
from railcliques.transforms.readers.text import TextFile

from railcliques import InputError


@pytest.fixture
def lines_of(write, monkeypatch):
    monkeypatch.setattr(archives, "BLOCK_BYTES", 8)
    return lambda content: pl.concat(TextFile(Member(write("a", content)), Settings()).lines(99))


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_the_first_accent_may_come_late(encoding, lines_of):
    lines = lines_of(("Bern\n" * 9 + "Zürich\nChur").encode(encoding))
    assert lines.rows()[-2:] == [(10, "Zürich"), (11, "Chur")]


def test_a_late_bad_byte_is_named_by_its_row(write, monkeypatch):
    monkeypatch.setattr(archives, "BLOCK_BYTES", 8)
    path = write("a", b"Bern\n" * 9 + "Zürich\n".encode() + b"Gen\xe8ve\n")
    with pytest.raises(InputError, match="row 11: some of its bytes"):
        TextFile(Member(path), Settings()).read()


@pytest.mark.parametrize(
    "text", ["a\r\nb\r\n\r\nc", "a\rb\r\rc\r", "a\nb\r\n\rc\r\n", "a\rb\n\nc\n"]
)
def test_lines_may_end_in_any_way(text, lines_of):
    assert lines_of(text).rows() == [(1, "a"), (2, "b"), (4, "c")]


def test_an_inner_element_with_the_roots_name_is_not_taken_for_a_wanted_one(write):
    member = Member(write("a.xml", "<r xmlns='n'><a id='2'><b id='1'/></a><r/><a id='3'/></r>"))
    assert [element.get("id") for element in xml.elements(member, "ab", 1000)] == [*"123"]


def test_a_zip_file_that_is_packed_again_is_listed_again(tmp_path):
    for name in ("one", "another"):
        with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
            archive.writestr(name, name)
        assert [member.read(100) for member in members(tmp_path / "a.zip")] == [name.encode()]


@pytest.mark.parametrize("seed", range(8))
def test_quoted_cells_and_trailing_separators_survive_any_cut(seed, write, monkeypatch):
    monkeypatch.setattr(archives, "BLOCK_BYTES", 8)
    choose = random.Random(seed).choice
    cells = ["a", "b,", 'c"d', "e\n\nf", "g,\n\n\n,h", "i\n,\nj"]
    rows, text = [[choose(cells) for _ in range(3)] for _ in range(12)], io.StringIO("x,y,z\n")
    text.seek(0, io.SEEK_END)
    for row in rows:
        csv.writer(text, lineterminator=choose(["\n", "\n\n"])).writerow(row + choose([[], [""]]))
    file = TextFile(Member(write("a", text.getvalue())), Settings())
    found = pl.concat(
        batch.select("fault", *map(cell, range(3)))
        for batch in Splitter(file, ",", 3, pl.col("text") == "no row").rows(file.lines(1 + seed))
    )
    assert found.rows() == [(None, *row) for row in rows]
