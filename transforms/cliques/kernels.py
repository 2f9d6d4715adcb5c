"""Compiled loops, and running them on all cores."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, update_wrapper
from hashlib import sha256
from importlib import import_module
from inspect import ismodule
from pathlib import Path
from threading import Lock
from typing import Any, TypeVar, cast

import polars as pl
from railcliques.transforms.core.arrays import Array, split_evenly

_Function = TypeVar("_Function", bound=Callable[..., Any])
_WORTH_THREADS = 200_000
_DIGESTS: dict[str, str] = {}
_NAMESPACES: dict[str, dict[str, Any]] = {}
"""Both by module, for those that have kernels or steps."""
_COMPILING = Lock()


class _StandIn:
    """Takes a function's place until some kernel must run, since Numba is slow to import."""

    def __init__(self, function: Callable[..., Any], kind: str) -> None:
        """`kind` names a function of `compiler`."""
        digest = _digest_of(function)
        if kind == "kernel":
            # Numba files it under this name, and itself sees only changes to its own file.
            function.__qualname__ += f"_{digest}"
        update_wrapper(self, function)
        self.py_func, self._kind = function, kind

    def __call__(self, *arguments: object) -> object:
        return self.with_all_it_calls(*arguments)

    @cached_property
    def with_all_it_calls(self) -> Any:
        """Numba looks for what a kernel calls in its module, so the stand-ins there make way."""
        with _COMPILING:
            for names in [*_NAMESPACES.values()]:
                for name, value in [*names.items()]:
                    if isinstance(value, _StandIn):
                        names[name] = value.compiled
            return self.compiled

    @cached_property
    def compiled(self) -> Any:
        compiler = import_module("railcliques.transforms.cliques.compiler")
        return getattr(compiler, self._kind)(self.py_func)


def kernel(function: _Function) -> _Function:
    """Compiled on first use, and kept beside the code or in the home folder, as Numba chooses."""
    return cast(_Function, _StandIn(function, "kernel"))


def step(function: _Function) -> _Function:
    """A named step of a kernel. It is compiled into its caller, so naming it costs no time."""
    return cast(_Function, _StandIn(function, "step"))


def routine(function: _Function) -> _Function:
    """A part that only kernels can call. It is compiled once, and makes no arrays.

    So it need not count references to those that it is given, which would take most of its time.
    """
    return cast(_Function, _StandIn(function, "routine"))


def inlined(function: _Function) -> _Function:
    """A small routine of an inner loop, where handing over its arrays would cost more than it."""
    return cast(_Function, _StandIn(function, "inlined"))


def counting_bits(function: _Function) -> _Function:
    """Compiled to the processor's own instruction, which Numba does not offer by name."""
    return cast(_Function, _StandIn(function, "counting_bits"))


def _digest_of(function: Callable[..., Any]) -> str:
    """Of its module's source, and of all modules whose kernels are compiled into its own."""
    if (name := function.__module__) not in _DIGESTS:
        homes = (
            value.__name__ if ismodule(value) else getattr(value, "__module__", None)
            for value in function.__globals__.values()
        )
        called = sorted({_DIGESTS[home] for home in homes if home in _DIGESTS})
        source = Path(function.__code__.co_filename).read_bytes()
        _NAMESPACES[name] = function.__globals__
        _DIGESTS[name] = sha256(source + "".join(called).encode()).hexdigest()[:8]
    return _DIGESTS[name]


def on_all_cores(loop: Callable[..., None], offsets: Array, *arguments: object) -> None:
    """Call `loop(first_group, stop_group, offsets, *arguments)` on shares of the groups.

    These are plain threads, since Numba's fallback pool aborts when two tasks use it at once.
    """
    if offsets[-1] < _WORTH_THREADS:
        loop(0, len(offsets) - 1, offsets, *arguments)
        return
    cores = pl.thread_pool_size()
    with ThreadPoolExecutor(cores) as pool:
        shares = split_evenly(offsets, 4 * cores)
        list(pool.map(lambda share: loop(*share, offsets, *arguments), shares))


@kernel
def accumulate(counts: Array) -> None:
    """A running sum in place, since these arrays have an entry for every assignment."""
    for index in range(1, len(counts)):
        counts[index] += counts[index - 1]
