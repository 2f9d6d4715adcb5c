"""The errors that bad input and absent servers end in, and the words to write them with."""

from collections.abc import Iterable
from difflib import get_close_matches

EXAMPLES_SHOWN = 5
_OWN_FLAGS = {"first": "from", "last": "to"}


class _MendableError(Exception):
    def __init__(self, message: str, settings: Iterable[str] = ()) -> None:
        super().__init__(message)
        self.settings = list(settings)
        """The names of those that could mend it."""


class InputError(_MendableError, ValueError):
    """Bad input or usage. The message says where, what, and how to mend it."""


class OutOfReachError(_MendableError, ConnectionError):
    """A server or a cluster does not answer as it should."""


class ComeBackLaterError(ConnectionError):
    """A server is busy, and may have said for how long."""

    def __init__(self, message: str, wait_s: float = 0) -> None:
        super().__init__(message)
        self.wait_s = wait_s


class NotSoonError(ConnectionError):
    """A server is away for longer than a run waits."""


def flag(setting: str) -> str:
    """`--max-drop`, as every message spells `max_drop`."""
    return "--" + _OWN_FLAGS.get(setting, setting).replace("_", "-")


def counted(count: int, noun: str) -> str:
    """`1 train`, `1,200 trains`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def first_few(names: Iterable[str], shown: int = EXAMPLES_SHOWN) -> str:
    """`a, b, c and 4 more`."""
    listed = list(names)
    rest = f" and {len(listed) - shown:,} more" if len(listed) > shown else ""
    return ", ".join(listed[:shown]) + rest


def known_as(name: str | None, own_id: str) -> str:
    """`Maple (MAP)`, or the id alone where people know it by no other name."""
    return f"{name} ({own_id})" if name and name != own_id else own_id


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence to append to an error about a mistyped name; empty when nothing is close."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    close = get_close_matches(name.casefold(), by_folded, n=3)
    return f" Did you mean {' or '.join(repr(by_folded[c]) for c in close)}?" if close else ""


def require(holds: object, invariant: str) -> None:
    """Stop before writing results that cannot be right."""
    if not holds:
        raise RuntimeError(f"internal fault, nothing was written: expected that {invariant}")
