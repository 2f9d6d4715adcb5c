"""CIF files: full extracts, and the updates that follow them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from railcliques.transforms.errors import InputError
from railcliques.transforms.readers.archives import Member, members
from railcliques.transforms.readers.bad_rows import Rule, refuse_bad
from railcliques.transforms.readers.format import Export
from railcliques.transforms.readers.text import TextFile, glimpse
from railcliques.transforms.settings import Settings

_HEADER = re.compile(r"HD(.{20})(\d\d)(\d\d)(\d\d)(\d{4})(.{7})(.{7})([FU])")
_KINDS = ["HD", "TI", "TA", "TD", "AA", "BS", "BX", "TN", "LO", "LI", "CR", "LT", "LN", "ZZ"]
_SUFFIXES = (".cif", ".mca", ".cfa")


@dataclass(frozen=True)
class Extract:
    member: Member
    user: str
    made: str
    """Sorts by time."""
    reference: str
    previous_reference: str
    is_update: bool


def extracts_in(path: Path) -> list[Extract]:
    """Named files come first: a zip may also hold a `.ztr` of buses and ferries in CIF's shape."""
    found = members(path) if path.is_file() else []
    named = [member for member in found if member.name.endswith(_SUFFIXES)]
    return [extract for member in named or found if (extract := _extract(member))]


def is_cif(path: Path) -> bool:
    return path.is_file() and (Member(path).name.endswith(_SUFFIXES) or bool(extracts_in(path)))


def group(paths: Sequence[Path]) -> list[Export]:
    """Each full extract with its updates."""
    extracts = {path: _required(path) for path in paths}
    exports = {p: [p] for p in paths if not all(extract.is_update for extract in extracts[p])}
    if not exports:
        return [tuple(paths)]
    for path in (path for path in paths if path not in exports):
        owners = [
            p for p in exports if len(exports) == 1 or extracts[p][0].user == extracts[path][0].user
        ]
        if len(owners) != 1:
            raise InputError(
                f"{path}: unclear which full extract this updates. Keep only that one."
            )
        exports[owners[0]].append(path)
    return [tuple(export) for export in exports.values()]


def in_order(export: Export) -> tuple[list[Extract], list[str]]:
    """The extracts to apply, and warnings about their sequence."""
    extracts = sorted(
        (e for path in export for e in _required(path)), key=lambda e: (e.is_update, e.made)
    )
    chain, warnings = extracts[:1], []
    if chain[0].is_update:
        warnings.append(
            f"{chain[0].member} is an update without its full extract, so it holds only the "
            "trains that changed. Pass the full extract too."
        )
    for extract in extracts[1:]:
        follows = extract.previous_reference == chain[-1].reference
        if not extract.is_update:
            raise InputError(f"{extract.member.path} holds two full extracts. Keep one.")
        if not follows and extract.made < chain[0].made:
            warnings.append(
                f"{extract.member} is older than the full extract, and was not applied."
            )
            continue
        if not follows:
            warnings.append(
                f"{extract.member} follows the extract {extract.previous_reference!r}, not "
                f"{chain[-1].reference!r}. An update may be missing."
            )
        chain.append(extract)
    return chain, warnings


def read_records(extract: Extract, settings: Settings) -> pl.DataFrame:
    """`row`, `text` and `kind` of each record."""
    source = str(extract.member)
    lines = pl.concat(TextFile(extract.member, settings).lines()).filter(
        pl.col("text").str.contains(r"\S") & ~pl.col("text").str.starts_with("/")
    )
    records = lines.with_columns(kind=pl.col("text").str.head(2))
    if records["kind"][-1] != "ZZ":
        raise InputError(f"{source}: it does not end with ZZ, so it is truncated. Copy it again.")
    unknown = Rule(
        ~pl.col("kind").is_in(_KINDS), None, pl.col("text"), "not a CIF record; remove it"
    )
    refuse_bad(records, [unknown], source)
    return records


def _required(path: Path) -> list[Extract]:
    if extracts := extracts_in(path):
        return extracts
    raise InputError(f"{path}: does not begin with a CIF header record (HD). Copy it again.")


def _extract(member: Member) -> Extract | None:
    lines = (line for line in glimpse(member).splitlines() if line.strip() and line[0] != "/")
    if not (match := _HEADER.match(next(lines, ""))):
        return None
    identity, day, month, year, time, reference, previous, kind = match.groups()
    user = identity.rsplit(".", 1)[0]
    return Extract(
        member, user, year + month + day + time, reference.strip(), previous.strip(), kind == "U"
    )
