"""Text files as numbered lines, whatever their encoding and line ends."""

import codecs
import io
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import chain, islice

import polars as pl
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.messages import naming
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.readers.archives import BLOCK_BYTES, Member

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_USUAL_CODE_PAGE = "cp1252"
BAD_BYTE = "\ufffd"
GARBLED = "some of its bytes are not text; save it as UTF-8"
MAX_LINE_BYTES = BLOCK_BYTES
MAX_DOCUMENT_BYTES = 512 << 20
MAX_BLANK_LINES = 5_000_000
"""Beyond two for each line with content. A spreadsheet may save a million."""
_BATCH_CHARACTERS = 128 << 20
_LINE_END = re.compile(rb"[\r\n]")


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
    return as_glimpsed(member.head(size))


def as_glimpsed(head: bytes) -> str:
    return head.decode(marked_encoding(head) or "latin-1", errors="replace")


@dataclass
class TextFile:
    member: Member
    settings: Settings
    warnings: list[str] = field(default_factory=list)
    marks_bad_bytes: bool = False
    """Reads them as `BAD_BYTE` and warns, for a caller that can tell whether their row matters."""

    def read(self) -> str:
        return "".join(self._decoded(self._blocks_of_small_file))

    def lines(self, batch_rows: int = 1 << 62) -> Iterator[pl.DataFrame]:
        """`row` (from 1) and `text` of all but empty lines, in batches of about that many."""
        held = [pl.DataFrame(schema={"text": pl.String, "row": pl.Int64})]
        line_count = blank_count = held_size = 0
        for whole in self._whole_lines():
            lines = _split_lines(whole).to_frame("text")
            lines = lines.with_columns(row=pl.int_range(1, len(lines) + 1) + line_count)
            line_count += len(lines)
            if blanks := int((~lines["text"].str.contains(r"[^\s,;|\x1a]")).sum()):
                blank_count += blanks
                lines = lines.filter(pl.col("text").str.contains(r"[^\s\x1a]"))
            if blank_count > MAX_BLANK_LINES + 2 * (line_count - blank_count):
                raise InputError(
                    f"{self.member}, row {line_count}: more than {MAX_BLANK_LINES:,} lines up to "
                    "here are blank. Remove them, or export the file again."
                )
            if sum(map(len, held)) >= batch_rows or held_size > _BATCH_CHARACTERS:
                yield pl.concat(held, rechunk=True)
                held, held_size = [], 0
            held.append(lines)
            held_size += len(whole) * bool(len(lines))
        yield pl.concat(held, rechunk=True)

    def written_lines(self) -> Iterator[str]:
        """Each line just as it is written, with its end. They count like the `row` of `lines`."""
        for whole in self._whole_lines():
            yield from io.StringIO(whole, newline="")

    def encoding(self) -> str:
        blocks = self.member.blocks(self.settings.max_unpacked)
        return marked_encoding(self.member.head(200)) or self._unmarked_encoding(blocks)

    def _whole_lines(self) -> Iterator[str]:
        """Pieces of the text that each end with a line end."""
        rest = ""
        for text in self._decoded(self._blocks_of_short_lines):
            joined = rest + text
            # A carriage return at the very end may be half of a line end.
            cut = max(joined.rfind("\n"), joined.rfind("\r", 0, -1)) + 1
            whole, rest = joined[:cut], joined[cut:]
            if whole:
                yield whole
        if rest := rest.rstrip("\x1a"):  # DOS ends files with Ctrl-Z
            yield rest + "\n"

    def _blocks_of_short_lines(self) -> Iterator[bytes]:
        """A line past the limit is longer than a block, so only the blocks' ends need a look."""
        open_bytes = 0
        for number, block in enumerate(self.member.blocks(self.settings.max_unpacked)):
            end = _LINE_END.search(block)
            if open_bytes + (end.start() if end else len(block)) > MAX_LINE_BYTES:
                before = islice(self.member.blocks(self.settings.max_unpacked), number)
                row = 1 + sum(earlier.count(b"\n") for earlier in before)
                raise InputError(
                    f"{self.member}, row {row}: the line is longer than {MAX_LINE_BYTES:,} bytes. "
                    "Write one record on each line."
                )
            last_end = max(block.rfind(b"\n"), block.rfind(b"\r"))
            open_bytes = len(block) - last_end - 1 + (0 if end else open_bytes)
            yield block

    def _blocks_of_small_file(self) -> Iterator[bytes]:
        for count, block in enumerate(self.member.blocks(self.settings.max_unpacked)):
            if count * BLOCK_BYTES >= MAX_DOCUMENT_BYTES:
                raise InputError(
                    f"{self.member}: is larger than {MAX_DOCUMENT_BYTES:,} bytes, and would have "
                    "to be read at once. Export it in parts."
                )
            yield block

    def _decoded(self, blocks: Callable[[], Iterator[bytes]]) -> Iterator[str]:
        marked, unread, ascii_count = marked_encoding(self.member.head(200)), blocks(), 0
        # ASCII reads the same whatever follows, so a file of nothing else is passed over once.
        for block in unread:
            if marked or self.settings.encoding or not block.isascii():
                break
            ascii_count += 1
            yield block.decode("ascii")
        else:
            return
        encoding = marked or self._unmarked_encoding(blocks())
        line = 1 + sum(earlier.count(b"\n") for earlier in islice(blocks(), ascii_count))
        decoder, first = codecs.getincrementaldecoder(encoding)(), block
        for block in chain([first], unread, [b""]):
            state = decoder.getstate()
            try:
                text = decoder.decode(block, final=not block)
            except UnicodeDecodeError as error:
                line += error.object[: error.start].count(b"\n")
                found = error.object[error.start : error.end]
                complaint = (
                    f"{self.member}, row {line}: the bytes {found!r} are not {encoding} text. "
                    + naming(
                        "The file is cut short, or is no text file, or has another encoding: save "
                        "it as UTF-8, or name it with {encoding}."
                    )
                )
                if not (self.marks_bad_bytes and block and encoding.startswith("utf-8")):
                    raise InputError(complaint) from None
                self.warnings.append(complaint)
                decoder.setstate(state)
                decoder.errors = "replace"
                text = decoder.decode(block)
            line += text.count("\n")
            yield text

    def _unmarked_encoding(self, blocks: Iterator[bytes]) -> str:
        decoder, has_utf8 = codecs.getincrementaldecoder("utf-8")(), False
        try:
            for block in chain(blocks, [b""]):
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
                f"{example!r}. "
                + naming("If that is misspelt, name the code page with {encoding}.")
            )
            return _USUAL_CODE_PAGE
        return "utf-8"


def _split_lines(whole: str) -> pl.Series:
    def split(text: str, end: str) -> pl.Series:
        return pl.Series([text]).str.split(end).explode(empty_as_null=False)[:-1]

    lines = split(whole, "\r\n" if whole.endswith("\r\n") else "\n")
    if "\r" in whole and (whole[-1] == "\r" or lines.str.contains("[\r\n]").any()):
        lines = split(whole.replace("\r\n", "\n").replace("\r", "\n"), "\n")
    is_plain = whole.isascii() and "\0" not in whole
    return lines if is_plain else pl.select(as_seen(pl.lit(lines))).to_series()


def as_seen(text: pl.Expr) -> pl.Expr:
    """One spelling for what looks the same, or a name would silently become two.

    macOS writes ü as two code points, and pasted text brings no-break and zero-width spaces.
    """
    return text.str.normalize("NFC").str.replace_many(
        {"\u00a0": " ", "\u202f": " ", "\u200b": "", "\ufeff": "", "\0": ""}
    )
