"""Text files as numbered lines, whatever their encoding and line ends."""

import io
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import polars as pl
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.readers import archives
from railcliques.transforms.readers.archives import Member

MAX_LINE_BYTES = 4 << 20
MAX_DOCUMENT_BYTES = 512 << 20
MAX_BLANK_LINES = 5_000_000
"""Beyond two for each line with content. A spreadsheet may save a million."""
_BATCH_BYTES = 128 << 20
_DOS_END = "\x1a"
_BAD_BYTE = "\ufffd"
_GARBLED = "some of its bytes are not text; save it as UTF-8, or pass its --encoding"


def glimpse(member: Member, size: int = 4096) -> str:
    """The start of a file, good enough to recognise its format by."""
    head = member.head(size)
    return head.decode(json.detect_encoding(head), errors="replace")


@dataclass
class TextFile:
    """Bytes that are no text are read as a mark, which `garbled` finds in the cells that matter."""

    member: Member
    settings: Settings
    remarks: Remarks = field(default_factory=Remarks)

    def read(self) -> str:
        with self._open() as file:
            text = file.read(MAX_DOCUMENT_BYTES + 1)
        if len(text) > MAX_DOCUMENT_BYTES:
            raise InputError(
                f"{self.member}: is larger than {MAX_DOCUMENT_BYTES:,} bytes, and would have to be "
                "read at once. Export it in parts."
            )
        if _BAD_BYTE in text:
            row = text.count("\n", 0, text.index(_BAD_BYTE)) + 1
            raise InputError(f"{self.member}, row {row}: " + _GARBLED + ".", settings=["encoding"])
        return text

    def lines(self, batch_rows: int) -> Iterator[pl.DataFrame]:
        """`row` (from 1) and `text` of all but blank lines, in batches of about that many."""
        batch = pl.DataFrame(schema={"row": pl.Int64, "text": pl.String})
        line_count = filled_count = 0
        with self._open() as file:
            while piece := file.read(archives.BLOCK_BYTES) + file.readline(MAX_LINE_BYTES + 1):
                if len(batch) >= batch_rows or batch.estimated_size() > _BATCH_BYTES:
                    yield batch.rechunk()
                    batch = batch.clear()
                lines = _split(piece).with_row_index("row", line_count + 1).cast({"row": pl.Int64})
                filled = lines.filter(pl.col("text").str.contains(r"[^\s\x1a]"))
                line_count, filled_count = line_count + len(lines), filled_count + len(filled)
                if len(lines["text"][-1]) > MAX_LINE_BYTES:
                    raise InputError(
                        f"{self.member}, row {line_count}: the line is longer than "
                        f"{MAX_LINE_BYTES:,} bytes. Write one record on each line."
                    )
                if line_count > MAX_BLANK_LINES + 3 * filled_count:
                    raise InputError(
                        f"{self.member}, row {line_count}: more than {MAX_BLANK_LINES:,} lines up "
                        "to here are blank. Remove them, or export the file again."
                    )
                batch = batch.vstack(filled)
        yield batch.rechunk()

    def written_lines(self) -> Iterator[str]:
        """Each line just as it is written, with an end. They count like the `row` of `lines`."""
        with self._open(newline="") as file:
            for line in file:
                yield line if line.endswith(("\n", "\r")) else line.rstrip(_DOS_END) + "\n"

    def encoding(self) -> str:
        """A file that is partly UTF-8 is read so, or it would spell one name in two ways."""
        block = b""
        # To its end, so that a file which unpacks past the limit is refused before it is used.
        for later in self.member.blocks(self.settings.max_unpacked):
            block = later if block.isascii() else block
        if (marked := json.detect_encoding(self.member.head(4))) != "utf-8":
            return marked
        stated = self.settings.encoding
        if block.isascii():
            return stated or "utf-8"
        as_utf8 = block.decode(errors="ignore")
        encoding = stated or ("cp1252" if as_utf8.isascii() else "utf-8")
        example = next(word for word in block.split() if not word.isascii())[:60]
        reading = f"was read as {encoding}, giving {example.decode(encoding, 'replace')!r}"
        if not stated and as_utf8.isascii():
            self.remarks.warn(
                "doubtful_encoding",
                f"{self.member} is not UTF-8 and {reading}. "
                "If that is misspelt, name the code page with --encoding.",
            )
        elif as_utf8.encode() == block and as_utf8 != block.decode(encoding, "replace"):
            self.remarks.warn(
                "doubtful_encoding",
                f"{self.member} could be UTF-8, but {reading}. If that is misspelt, leave out "
                "--encoding, or save this file with a byte-order mark.",
            )
        return encoding

    @contextmanager
    def _open(self, newline: str | None = None) -> Iterator[io.TextIOWrapper]:
        with (
            self.member.open() as stream,
            io.TextIOWrapper(stream, self.encoding(), "replace", newline) as file,
        ):
            yield file


def _split(piece: str) -> pl.DataFrame:
    whole = pl.Series("text", [piece.removesuffix("\n").rstrip(_DOS_END)])
    lines = whole.str.split("\n").explode(empty_as_null=False).to_frame()
    return lines if piece.isascii() and "\0" not in piece else lines.select(as_seen(pl.all()))


def garbled(*columns: str) -> pl.Expr:
    """The fault of a row in which one of these had bytes that are no text, or else null."""
    has_bad_byte = pl.any_horizontal(False, pl.col(columns).str.contains(_BAD_BYTE, literal=True))
    return pl.when(has_bad_byte).then(pl.lit(_GARBLED))


def as_seen(text: pl.Expr) -> pl.Expr:
    """One spelling for what looks the same, or a name would silently become two.

    macOS writes ü as two code points, and pasted text brings no-break and zero-width spaces.
    """
    return text.str.normalize("NFC").str.replace_many(
        {"\u00a0": " ", "\u202f": " ", "\u200b": "", "\ufeff": "", "\0": ""}
    )
