"""What talks to Numba. It is slow to import, so `kernels` does so only once one must run."""

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core import event
from numba.core.registry import CPUDispatcher
from numba.extending import intrinsic
from railcliques.transforms.core.caches import cache_folder

_Function = Callable[..., Any]
# Each wrapper is compiled too, and nothing calls these from C, nor a routine from Python.
_KERNEL: dict[str, Any] = {"nopython": True, "nogil": True, "no_cfunc_wrapper": True}
_ROUTINE = _KERNEL | {"no_cpython_wrapper": True, "_nrt": False, "error_model": "numpy"}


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


class _Routine(CPUDispatcher):
    """Numba would compile it anew for each constant that a caller passes."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        return super().get_call_template(tuple(map(numba.types.unliteral, args)), kws)


def kernel(function: _Function) -> Any:
    with suppress(RuntimeError):  # no folder can be written, as in many containers
        return numba.jit(cache=True, **_KERNEL)(function)
    if folder := cache_folder():
        numba.config.CACHE_DIR = str(folder / "numba")  # type: ignore[attr-defined]
        with suppress(RuntimeError):
            return numba.jit(cache=True, **_KERNEL)(function)
    return numba.jit(**_KERNEL)(function)


def step(function: _Function) -> Any:
    return numba.njit(inline="always")(function)


def routine(function: _Function) -> Any:
    return _Routine(function, targetoptions={**_ROUTINE})


def inlined(function: _Function) -> Any:
    return _Routine(function, targetoptions={**_ROUTINE, "forceinline": True})


def counting_bits(function: _Function) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    def bit_count(_context: Any, bits: Any) -> Any:
        return numba.types.int64(numba.types.int64), generate

    instruction: Any = intrinsic(bit_count)
    instruction.py_func = function  # for uncompiled callers
    return instruction
