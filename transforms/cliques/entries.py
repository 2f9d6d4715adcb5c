"""Kernels that Python calls. On small arrays they run uncompiled, which spares a first run 13 s.

Uncompiled, NumPy keeps the width of a 32-bit number where Numba widens it. So an entry, and all
that it calls, must say `np.int64` before it shifts or multiplies one past 31 bits.
"""

import time
from collections.abc import Callable
from functools import cache, update_wrapper
from types import FunctionType
from typing import Any, TypeVar, cast

import numpy as np
from railcliques.transforms.cliques.kernels import kernel

_Function = TypeVar("_Function", bound=Callable[..., Any])
_SMALL = 20_000
"""Values in all the arrays of a call."""


class _Entry:
    patience_s = 1.0
    """How much longer this process runs kernels uncompiled, so that a loop gets fast ones."""

    def __init__(self, function: Callable[..., Any]) -> None:
        update_wrapper(self, function)
        self._function, self._compiled = function, kernel(function)

    def __call__(self, *arguments: object) -> object:
        if _Entry.patience_s <= 0 or _size_of(arguments) > _SMALL:
            return self._compiled(*arguments)
        began = time.perf_counter()
        with np.errstate(over="ignore"):  # bits wrap round, as they do when compiled
            result = _uncompiled(self._function)(*_with_named_fields(arguments))
        _Entry.patience_s -= time.perf_counter() - began
        return result


def entry(function: _Function) -> _Function:
    """A kernel that no other calls."""
    return cast(_Function, _Entry(function))


def compile_from_now() -> None:
    _Entry.patience_s = 0


def _size_of(value: object) -> int:
    if getattr(value, "is_working_memory", False):  # little of it is used for a small input
        return 0
    if isinstance(value, tuple):
        return sum(map(_size_of, value))
    return value.size * len(value.dtype.names or [None]) if isinstance(value, np.ndarray) else 0


def _with_named_fields(value: Any) -> Any:
    """So that a record's fields are attributes, as they are when compiled."""
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(_with_named_fields, value))
    return value.view(np.recarray) if isinstance(value, np.ndarray) and value.dtype.names else value


@cache
def _uncompiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """A copy that calls such copies in place of other kernels."""
    names = dict(function.__globals__)
    for name in function.__code__.co_names:
        if called := getattr(names.get(name), "py_func", None):
            names[name] = _uncompiled(called)
    return FunctionType(function.__code__, names)
