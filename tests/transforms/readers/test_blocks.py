"""Where a file is cut into blocks changes nothing that is read from it."""

import zipfile

import polars as pl
import pytest
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.readers import archives, xml
from railcliques.transforms.readers.archives import Member, members
from railcliques.transforms.readers.text import TextFile
from railcliques.transforms.readers.zips import open_zip

from railcliques import InputError


@pytest.fixture
def lines_of(write, monkeypatch):
    monkeypatch.setattr(archives, "BLOCK_BYTES", 8)
    return lambda content: pl.concat(TextFile(Member(write("a", content)), Settings()).lines())


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_the_first_accent_may_come_late(encoding, lines_of):
    lines = lines_of(("Bern\n" * 9 + "Zürich\nChur").encode(encoding))
    assert lines.rows()[-2:] == [("Zürich", 10), ("Chur", 11)]


def test_a_late_bad_byte_is_named_by_its_row(lines_of):
    with pytest.raises(InputError, match="row 11: the bytes"):
        lines_of(b"Bern\n" * 9 + "Zürich\n".encode() + b"Gen\xe8ve\n")


@pytest.mark.parametrize(
    "text", ["a\r\nb\r\n\r\nc", "a\rb\r\rc\r", "a\nb\r\n\rc\r\n", "a\rb\n\nc\n"]
)
def test_lines_may_end_in_any_way(text, lines_of):
    assert lines_of(text).rows() == [("a", 1), ("b", 2), ("c", 4)]


def test_elements_end_in_one_order_whether_streamed_or_parsed_at_once(write):
    inner = "<a id='3'><b id='1'/><c><a id='2'/></c></a><r/><b id='5'><b id='4'/></b><a id='6'/>"
    member = Member(write("a.xml", f"<r xmlns='n'>{inner}</r>"))
    [(_, root)] = xml.documents([member], 1000)
    for found in (xml.elements(member, "ab", 1000), xml.elements_in(root, "ab", lambda _: None)):
        assert "".join(element.get("id") for element in found) == "123456"


def test_a_zip_file_that_is_packed_again_is_listed_again(tmp_path):
    for name in ("one", "another"):
        with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
            archive.writestr(name, name)
        assert [member.read(100) for member in members(tmp_path / "a.zip")] == [name.encode()]


def test_readers_of_an_inner_zip_file_do_not_move_each_other(tmp_path):
    with zipfile.ZipFile(tmp_path / "inner.zip", "w") as archive:
        archive.writestr("a", "first")
    with zipfile.ZipFile(tmp_path / "outer.zip", "w") as archive:
        archive.write(tmp_path / "inner.zip", "inner.zip")
    place = tmp_path / "outer.zip", ("inner.zip",)
    with open_zip(*place) as one, open_zip(*place) as other:
        one.fp.seek(1)
        assert (other.read("a"), one.fp.read(1)) == (b"first", b"K")
