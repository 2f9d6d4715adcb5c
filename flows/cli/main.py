"""The `railcliques` command. It imports what a command needs only once that is chosen."""

import ctypes
import gc
import logging
import os
import sys
import threading
import traceback
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module

from railcliques.flows.cli import terminal
from railcliques.flows.cli.parser import parse
from railcliques.flows.cli.terminal import BAD_INPUT, FAILED
from railcliques.flows.store.locations import storage_faults
from railcliques.transforms.core.errors import InputError

_INTERRUPTED = 130
# The numbers by which glibc's `mallopt` knows them.
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8


def console() -> None:
    """`main` in a process of its own, tuned for one short job."""
    tune_process()
    terminal.replace_closed_streams()
    status = main()
    if any(thread.name == "solver" for thread in threading.enumerate()):
        # HiGHS is slow to notice that it should stop, and a normal exit would wait for it.
        sys.stdout.flush()
        os._exit(status)
    gc.freeze()
    sys.exit(status)


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parse(sys.argv[1:] if argv is None else argv)
    try:
        with terminal.progress_to(logging.StreamHandler(sys.stderr)):
            module = import_module(f"railcliques.flows.cli.{arguments.module}")
            answer: terminal.Answer | None = getattr(module, arguments.command)(arguments)
        if answer is None:
            return terminal.DONE
        terminal.show(answer, as_json=arguments.json)
        return answer.status
    except InputError as error:
        return _fail(str(error), BAD_INPUT)
    except storage_faults() as error:
        return _fail(str(error), FAILED)
    except MemoryError:
        return _fail("out of memory; lower --memory", FAILED)
    except KeyboardInterrupt:
        return _fail("interrupted", _INTERRUPTED)
    except SystemExit:
        raise
    except BaseException:  # a Polars panic is no Exception, and must not exit with 1
        traceback.print_exc()
        return _fail("an unexpected fault; please report it with the lines above", FAILED)


def _fail(message: str, status: int) -> int:
    print(f"railcliques: error: {terminal.printable(message)}", file=sys.stderr)
    return status


def tune_process() -> None:
    """Before Polars or Arrow are imported. A library must leave these settings to its caller."""
    # Imports and readers make many objects and no garbage. This saves a quarter of NeTEx's time,
    # and a start gets by without any collection.
    gc.set_threshold(1_000_000, 100)
    # Freed memory is used again, from few pools. That saves a seventh of the peak of ten million
    # rows, and a tenth of Britain's. The user's own variables win.
    pools = max(1, (os.cpu_count() or 1) // 4)
    os.environ.setdefault("_RJEM_MALLOC_CONF", f"dirty_decay_ms:1500,narenas:{pools}")
    with suppress(AttributeError, OSError):  # another C library
        set_option = ctypes.CDLL(None).mallopt
        set_option(_MMAP_THRESHOLD, 32 << 20)
        set_option(_TRIM_THRESHOLD, 128 << 20)
        set_option(_ARENA_MAX, pools)
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
