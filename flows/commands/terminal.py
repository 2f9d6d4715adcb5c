"""Results go to standard output, progress to standard error."""

import json
import logging
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

DONE, NO, BAD_INPUT, FAILED = range(4)


def show(text: str, data: Any, *, as_json: bool) -> None:
    shown = json.dumps(data, indent=2, default=str) if as_json else printable(text)
    encoding = sys.stdout.encoding or "utf-8"
    print(shown.encode(encoding, "backslashreplace").decode(encoding), flush=True)


def printable(text: str) -> str:
    """Names must not steer the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], text)


@contextmanager
def progress_to(handler: logging.Handler) -> Iterator[None]:
    log = logging.getLogger("railcliques")
    level, propagates = log.level, log.propagate
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    log.propagate = False
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
        log.propagate = propagates
