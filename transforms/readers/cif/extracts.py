"""CIF files: full extracts, and the updates that follow them."""

import re
from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import NoReturn

from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.readers.archives import Member, members, outermost
from railcliques.transforms.readers.format import Export
from railcliques.transforms.readers.text import glimpse

_HEADER = re.compile(r"HD(.{20})(\d\d)(\d\d)(\d\d)(\d{4})(.{7})(.{7})([FU]).?(\d{6})?(\d{6})?")
_SUFFIXES = (".cif", ".mca", ".cfa")


class Extract:
    def __init__(self, member: Member, header: re.Match[str]) -> None:
        identity, day, month, year, time, reference, previous, kind, first, last = header.groups()
        self.member, self.user = member, identity.rsplit(".", 1)[0]
        self.made = year + month + day + time  # sorts by time
        self.reference, self.previous_reference = reference.strip(), previous.strip()
        self.is_update = kind == "U"
        self.first_day, self.last_day = _day(first) or date.min, _day(last) or date.max


def extracts_in(path: Path) -> list[Extract]:
    """Named files come first: a zip may also hold a `.ztr` of buses and ferries in CIF's shape."""
    if named := _named(path):
        return [_extract(member) or _refuse_headless(member) for member in named]
    return [extract for member in members(path) if (extract := _extract(member))]


def is_cif(path: Path) -> bool:
    return bool(_named(path) or extracts_in(path))


def group(paths: Sequence[Path]) -> list[Export]:
    """Each full extract with its updates."""
    extracts = {path: _required(path) for path in paths}
    exports = {p: [p] for p in paths if not all(extract.is_update for extract in extracts[p])}
    if not exports:
        return [tuple(paths)]
    for path in (path for path in paths if path not in exports):
        user = extracts[path][0].user
        owners = [p for p in exports if len(exports) == 1 or extracts[p][0].user == user]
        if len(owners) != 1:
            raise InputError(
                f"{path}: unclear which full extract this updates. Keep only that one."
            )
        exports[owners[0]].append(path)
    return [tuple(export) for export in exports.values()]


def in_order(export: Export, remarks: Remarks) -> list[Extract]:
    """The extracts to apply."""
    extracts = sorted(
        (e for path in export for e in _required(path)), key=lambda e: (e.is_update, e.made)
    )
    chain = extracts[:1]
    if chain[0].is_update:
        remarks.warn(
            "missing_input",
            f"{chain[0].member} is an update without its full extract, so it holds only the "
            "trains that changed. Pass the full extract too.",
        )
    for extract in extracts[1:]:
        follows = extract.previous_reference == chain[-1].reference
        if not extract.is_update:
            raise InputError(f"{extract.member.path} holds two full extracts. Keep one.")
        if not follows and extract.made < chain[0].made:
            remarks.warn(
                "unread_data",
                f"{extract.member} is older than the full extract, and was not applied.",
            )
            continue
        if not follows:
            remarks.warn(
                "missing_input",
                f"{extract.member} follows the extract {extract.previous_reference!r}, not "
                f"{chain[-1].reference!r}. An update may be missing.",
            )
        chain.append(extract)
    return chain


def _required(path: Path) -> list[Extract]:
    return extracts_in(path) or _refuse_headless(Member(path))


def _named(path: Path) -> list[Member]:
    return outermost([member for member in members(path) if member.name.endswith(_SUFFIXES)])


def _refuse_headless(member: Member) -> NoReturn:
    raise InputError(
        f"{member}, row 1: does not begin with a CIF header record (HD). Copy it again."
    )


def _extract(member: Member) -> Extract | None:
    lines = (line for line in glimpse(member).splitlines() if line.strip() and line[0] != "/")
    header = _HEADER.match(next(lines, ""))
    return Extract(member, header) if header else None


def _day(digits: str | None) -> date | None:
    """The header alone writes the day first. Years from 60 lie in the 1900s."""
    if digits is None:
        return None
    day, month, year = (int(digits[at : at + 2]) for at in (0, 2, 4))
    try:
        return date(year + (1900 if year >= 60 else 2000), month, day)
    except ValueError:
        return None
