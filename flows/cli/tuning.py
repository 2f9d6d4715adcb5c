"""Settings for a process that does one short job. A library must leave them to its caller."""

import ctypes
import gc
import os
import sys
from contextlib import suppress

# The numbers by which glibc's `mallopt` knows them.
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8


def tune_process() -> None:
    """Before NumPy, Polars or Arrow are imported. The user's own variables win."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin, and we use none
    sys.setswitchinterval(0.0005)  # a thread that is back from Polars goes on sooner
    gc.set_threshold(100_000, 1000)  # imports and readers make many objects and no garbage
    _reuse_memory()


def _reuse_memory() -> None:
    """The system must clear each fresh page, which would take a fifth of a run's time.

    So freed memory is kept for a moment, and in few pools.
    """
    pools = max(1, (os.cpu_count() or 1) // 4)
    os.environ.setdefault("_RJEM_MALLOC_CONF", f"dirty_decay_ms:1500,narenas:{pools}")
    with suppress(AttributeError, OSError):  # another C library
        set_option = ctypes.CDLL(None).mallopt
        set_option(_MMAP_THRESHOLD, 32 << 20)
        set_option(_TRIM_THRESHOLD, 128 << 20)
        set_option(_ARENA_MAX, pools)
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
