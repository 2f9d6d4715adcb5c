"""The error that every kind of bad input ends in."""

from collections.abc import Iterable
from difflib import get_close_matches

EXAMPLES_SHOWN = 5


class InputError(ValueError):
    """Bad input or usage. The message says where, what, and how to mend it."""


def counted(count: int, noun: str) -> str:
    """`1 train`, `1,200 trains`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def first_few(names: Iterable[str], shown: int = EXAMPLES_SHOWN) -> str:
    """`a, b, c and 4 more`."""
    listed = list(names)
    rest = f" and {len(listed) - shown:,} more" if len(listed) > shown else ""
    return ", ".join(listed[:shown]) + rest


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence to append to an error about a mistyped name; empty when nothing is close."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    close = get_close_matches(name.casefold(), by_folded, n=3)
    return f" Did you mean {' or '.join(repr(by_folded[c]) for c in close)}?" if close else ""


def require(holds: object, invariant: str) -> None:
    """Stop before writing results that cannot be right."""
    if not holds:
        raise RuntimeError(f"internal fault, nothing was written: expected that {invariant}")
