"""Compiled loops, and running them on all cores."""

import logging
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from hashlib import sha256
from inspect import ismodule
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import polars as pl
from numba.core import event
from numba.extending import register_jitable
from railcliques.transforms.core.arrays import Array, split_evenly
from railcliques.transforms.core.caches import cache_folder

_Function = TypeVar("_Function", bound=Callable[..., Any])
_WORTH_THREADS = 200_000
_DIGESTS: dict[str, str] = {}
"""By module, for those that have kernels or steps."""


class _Announcer(event.Listener):
    """Says once why the first run after installing is slow."""

    has_spoken = False

    def on_start(self, _: object) -> None:
        if not self.has_spoken:
            logging.getLogger("railcliques").info("Compiling; later runs will skip this.")
        self.has_spoken = True

    def on_end(self, _: object) -> None:
        return


event.register("numba:compile", _Announcer())


def kernel(function: _Function) -> _Function:
    """Compiled on first use, and kept beside the code or in the home folder, as Numba chooses."""
    # Numba files it under this name, and itself sees only changes to the kernel's own file.
    function.__qualname__ += f"_{_digest_of(function)}"
    with suppress(RuntimeError):  # neither can be written, as in many containers
        return cast(_Function, numba.njit(cache=True, nogil=True)(function))
    if folder := cache_folder():
        numba.config.CACHE_DIR = str(folder / "numba")  # type: ignore[attr-defined]
        with suppress(RuntimeError):
            return cast(_Function, numba.njit(cache=True, nogil=True)(function))
    return cast(_Function, numba.njit(nogil=True)(function))


def step(function: _Function) -> _Function:
    """A named step of a kernel. It is compiled into its caller, so naming it costs no time."""
    _digest_of(function)
    return cast(_Function, numba.njit(inline="always")(function))


def routine(function: _Function) -> _Function:
    """A part of a kernel that is compiled once, whoever calls it, and makes no arrays.

    So it need not count references to those that it is given, which would take most of its time.
    """
    _digest_of(function)
    return register_jitable(_nrt=False, error_model="numpy")(function)


def inlined(function: _Function) -> _Function:
    """A small routine of an inner loop, where handing over its arrays would cost more than it."""
    _digest_of(function)
    options = {"_nrt": False, "error_model": "numpy", "forceinline": True}
    return register_jitable(**options)(function)


def _digest_of(function: Callable[..., Any]) -> str:
    """Of its module's source, and of all modules whose kernels are compiled into its own."""
    if (name := function.__module__) not in _DIGESTS:
        homes = (
            value.__name__ if ismodule(value) else getattr(value, "__module__", None)
            for value in function.__globals__.values()
        )
        called = sorted({_DIGESTS[home] for home in homes if home in _DIGESTS})
        source = Path(function.__code__.co_filename).read_bytes()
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
