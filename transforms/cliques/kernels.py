"""Loops that Numba compiles, and running them on all cores.

Python calls an `@entry` or a `@kernel`. Those call a `@routine` or an `@inlined` one, which stay
plain functions. Numba is slow to import, so it hears of them only once something must be compiled.
"""

import logging
import os
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache, cached_property, update_wrapper
from hashlib import sha256
from inspect import ismodule
from pathlib import Path
from threading import Lock
from typing import Any, TypeVar, cast

import numpy as np
import polars as pl
from railcliques.transforms.core.arrays import Array, split_evenly
from railcliques.transforms.core.caches import cache_folder

_Function = TypeVar("_Function", bound=Callable[..., Any])
_SMALL = 20_000
"""Values in all the arrays of a call."""
_WORTH_THREADS = 200_000
_DIGESTS: dict[str, str] = {}
"""By module, for those that have compiled functions."""
_NEW_ROUTINES: list[tuple[Callable[..., Any], bool]] = []
"""Those that Numba has yet to hear of, and whether each is inlined."""
_COMPILING = Lock()


def kernel(function: _Function) -> _Function:
    """Compiled on first use, and kept on disk for later runs."""
    return cast(_Function, _Kernel(function))


def entry(function: _Function) -> _Function:
    """A kernel that runs uncompiled on small arrays, which spares a first run 13 s.

    Uncompiled, NumPy keeps the width of a 32-bit number where Numba widens it. So an entry, and all
    that it calls, must say `np.int64` before it shifts or multiplies one past 31 bits.
    """
    return cast(_Function, _Entry(function))


def routine(function: _Function) -> _Function:
    """A part of a kernel. It can make no arrays."""
    _NEW_ROUTINES.append((_with_digest(function), False))
    return function


def inlined(function: _Function) -> _Function:
    """A small routine of an inner loop, where handing over its arrays would cost more than it."""
    _NEW_ROUTINES.append((_with_digest(function), True))
    return function


def compile_from_now() -> None:
    _Entry.patience_s = 0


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


class _Kernel:
    def __init__(self, function: Callable[..., Any]) -> None:
        update_wrapper(self, _with_digest(function))
        self._function = function

    def __call__(self, *arguments: object) -> object:
        return self.compiled(*arguments)

    @cached_property
    def compiled(self) -> Any:
        with _COMPILING:
            options: dict[str, Any] = {"no_cfunc_wrapper": True, "cache": _start_numba()}
            from numba import njit
            from numba.extending import register_jitable

            # With allocation off, as in the docstring of `register_jitable`, a routine counts no
            # references to its arrays, which would make the search over four times slower.
            # The cache spares compiling a routine for each kind of caller, a fifth of a first run.
            of_routines = options | {"_nrt": False, "error_model": "numpy"}
            while _NEW_ROUTINES:
                function, is_inlined = _NEW_ROUTINES.pop()
                register_jitable(forceinline=is_inlined, **of_routines)(function)
            return njit(nogil=True, **options)(self._function)


class _Entry(_Kernel):
    patience_s = 1.0
    """How much longer this process runs entries uncompiled, so that a loop gets fast ones."""

    def __call__(self, *arguments: object) -> object:
        if _Entry.patience_s <= 0 or _size_of(arguments) > _SMALL:
            return self.compiled(*arguments)
        began = time.perf_counter()
        with np.errstate(over="ignore"):  # bits wrap round, as they do when compiled
            result = self._function(*_with_named_fields(arguments))
        _Entry.patience_s -= time.perf_counter() - began
        return result


@cache
def _start_numba() -> bool:
    """Whether it can keep what it compiles: beside the code, or else in a folder of ours."""
    beside = Path(__file__).with_name("__pycache__")
    with suppress(OSError):
        beside.mkdir(exist_ok=True)
    if not (beside.is_dir() and os.access(beside, os.W_OK)) and (folder := cache_folder()):
        os.environ.setdefault("NUMBA_CACHE_DIR", str(folder / "numba"))
    from numba import njit
    from numba.core import event

    class Announcer(event.Listener):
        """Says once why the first run after installing is slow."""

        has_spoken = False

        def on_start(self, _: object) -> None:
            if not self.has_spoken:
                logging.getLogger("railcliques").info("Compiling; later runs will skip this.")
            self.has_spoken = True

        def on_end(self, _: object) -> None:
            return

    event.register("numba:compile", Announcer())
    try:
        njit(cache=True)(_size_of)
    except RuntimeError:  # no folder can be written
        return False
    return True


def _with_digest(function: _Function) -> _Function:
    """Numba files a function under its name, and sees only changes to its own file.

    So the name gains a digest of that file, and of all whose routines are compiled into it.
    """
    if (name := function.__module__) not in _DIGESTS:
        homes = (
            value.__name__ if ismodule(value) else getattr(value, "__module__", None)
            for value in function.__globals__.values()
        )
        called = sorted({_DIGESTS[home] for home in homes if home in _DIGESTS})
        source = Path(function.__code__.co_filename).read_bytes()
        _DIGESTS[name] = sha256(source + "".join(called).encode()).hexdigest()[:8]
    function.__qualname__ += f"_{_DIGESTS[name]}"
    return function


def _size_of(value: object) -> int:
    if isinstance(value, tuple):  # one with working memory says which part of it is `given`
        return sum(map(_size_of, getattr(value, "given", value)))
    return value.size * len(value.dtype.names or [None]) if isinstance(value, np.ndarray) else 0


def _with_named_fields(value: Any) -> Any:
    """So that a record's fields are attributes, as they are when compiled."""
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(_with_named_fields, value))
    return value.view(np.recarray) if isinstance(value, np.ndarray) and value.dtype.names else value
