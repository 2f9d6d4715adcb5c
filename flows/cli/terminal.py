"""Results go to standard output, progress to standard error."""

import json
import logging
import os
import re
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, is_dataclass
from typing import Any, NamedTuple

DONE, NO, BAD_INPUT, FAILED = range(4)
_ECHO_S = 0.5
"""`timeout` sends its signal twice, to the process and to its group."""


class Answer(NamedTuple):
    """A command's result, for people and for programs."""

    text: str
    data: Any
    status: int = DONE


def show(answer: Answer, *, as_json: bool) -> None:
    shown = (
        json.dumps(answer.data, indent=2, default=_as_json) if as_json else printable(answer.text)
    )
    encoding = sys.stdout.encoding or "utf-8"
    try:
        print(shown.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except BrokenPipeError:  # the reader, such as `head`, has seen enough, and the work stands
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _as_json(value: Any) -> object:
    """A frame as its rows, a record as its fields, and all else as text."""
    if hasattr(value, "to_dicts"):
        return value.to_dicts()
    return asdict(value) if is_dataclass(type(value)) else str(value)


def replace_closed_streams() -> None:
    """Otherwise the next file to be opened takes a stream's number, and gets its output."""
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:
            descriptor = os.open(os.devnull, os.O_RDWR)  # the lowest free one
            os.set_inheritable(descriptor, True)
            setattr(sys, name, os.fdopen(descriptor, mode))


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


@contextmanager
def stopped_by_signals() -> Iterator[threading.Event]:
    """Ctrl-C and SIGTERM set the event, in place of ending the process."""
    stop, first_at = threading.Event(), 0.0
    is_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if is_main else ()

    def on_signal(number: int, _: object) -> None:
        nonlocal first_at
        if not stop.is_set():
            first_at = time.monotonic()
            stop.set()
        elif time.monotonic() - first_at > _ECHO_S:  # a second one does end it
            signal.signal(number, before[number])
            signal.raise_signal(number)

    before: dict[int, Any] = {number: signal.getsignal(number) for number in numbers}
    for number in numbers:
        signal.signal(number, on_signal)
    try:
        yield stop
    finally:
        for earlier in before.items():
            signal.signal(*earlier)
