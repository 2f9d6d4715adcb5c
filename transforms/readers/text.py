"""Text files as numbered lines, whatever their encoding and line ends."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain

import polars as pl

from railcliques.transforms.errors import InputError
from railcliques.transforms.readers.archives import Member
from railcliques.transforms.settings import Settings

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_USUAL_CODE_PAGE = "cp1252"


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the zero bytes of UTF-16 without one."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    for encoding, high_bytes in (("utf-16-le", head[1:200:2]), ("utf-16-be", head[0:200:2])):
        if high_bytes.count(0) > 0.7 * len(high_bytes) > 0:
            return encoding
    return None


def glimpse(member: Member, size: int = 4096) -> str:
    """The start of a file, good enough to recognise its format by."""
    head = member.head(size)
    return head.decode(marked_encoding(head) or "latin-1", errors="replace")


@dataclass
class TextFile:
    member: Member
    settings: Settings
    warnings: list[str] = field(default_factory=list)

    def read(self) -> str:
        return "".join(self._decoded())

    def lines(self, batch_rows: int = 1 << 62) -> Iterator[pl.DataFrame]:
        """`row` (from 1) and `text`, in batches of about that many lines."""
        held: list[pl.Series] = []
        first_row, rest, quotes = 1, "", 0
        for text in chain(self._decoded(), [None]):
            if text is None:
                whole, rest = rest.rstrip("\x1a") + "\n", ""  # DOS ends files with Ctrl-Z
            else:
                # A carriage return at the very end may be half of a line end.
                joined = rest + text
                cut = max(joined.rfind("\n"), joined.rfind("\r", 0, -1)) + 1
                whole, rest = joined[:cut], joined[cut:]
            if whole:
                held.append(_split_lines(whole))
            # An open quote may be a cell of several lines, so wait a while for its end.
            quotes += whole.count('"')
            if held and (text is None or sum(map(len, held)) >= batch_rows * (1 + quotes % 2)):
                batch = pl.concat(held, rechunk=True).to_frame("text")
                yield batch.with_columns(row=pl.int_range(first_row, first_row + len(batch)))
                first_row, held = first_row + len(batch), []

    def _decoded(self) -> Iterator[str]:
        encoding = marked_encoding(self.member.head(200)) or self._unmarked_encoding()
        decoder, line = codecs.getincrementaldecoder(encoding)(), 1
        for block in chain(self.member.blocks(self.settings.max_unpacked), [b""]):
            try:
                text = decoder.decode(block, final=not block)
            except UnicodeDecodeError as error:
                line += error.object[: error.start].count(b"\n")
                found = error.object[error.start : error.end]
                raise InputError(
                    f"{self.member}, row {line}: the bytes {found!r} are not {encoding} text. "
                    "The file is cut short, or is no text file, or "
                    "has another encoding: save it as UTF-8, or name it with --encoding."
                ) from None
            line += text.count("\n")
            yield text

    def _unmarked_encoding(self) -> str:
        decoder, has_utf8 = codecs.getincrementaldecoder("utf-8")(), False
        try:
            for block in chain(self.member.blocks(self.settings.max_unpacked), [b""]):
                has_utf8 |= not decoder.decode(block, final=not block).isascii()
        except UnicodeDecodeError as error:
            if self.settings.encoding:
                return self.settings.encoding
            # Mixed encodings would spell one name in two ways; decoding then names the row.
            if has_utf8 or re.search(rb"[\xc3-\xc5][\x80-\xbf]", error.object):
                return "utf-8"
            around = error.object[max(0, error.start - 12) : error.start + 12]
            example = " ".join(around.decode(_USUAL_CODE_PAGE, errors="replace").split())
            self.warnings.append(
                f"{self.member} is not UTF-8 and was read as {_USUAL_CODE_PAGE}, giving "
                f"{example!r}. If that is misspelt, name the code page with --encoding."
            )
            return _USUAL_CODE_PAGE
        return "utf-8"


def _split_lines(whole: str) -> pl.Series:
    if "\r" in whole:
        whole = whole.replace("\r\n", "\n").replace("\r", "\n")
    lines = pl.Series([whole[:-1]]).str.split("\n").explode(empty_as_null=False)
    return (
        lines
        if whole.isascii() and "\0" not in whole
        else pl.select(as_seen(pl.lit(lines))).to_series()
    )


def as_seen(text: pl.Expr) -> pl.Expr:
    """One spelling for what looks the same, or a name would silently become two.

    macOS writes ü as two code points, and pasted text brings no-break and zero-width spaces.
    """
    return text.str.normalize("NFC").str.replace_many(
        {"\u00a0": " ", "\u202f": " ", "\u200b": "", "\ufeff": "", "\0": ""}
    )
