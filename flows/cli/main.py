"""The `railcliques` command. It imports what a command needs only once that is chosen."""

import gc
import logging
import os
import sys
import threading
import traceback
from collections.abc import Sequence
from importlib import import_module

from railcliques.flows.cli import terminal
from railcliques.flows.cli.parser import build_parser
from railcliques.flows.cli.terminal import BAD_INPUT, FAILED
from railcliques.flows.cli.tuning import tune_process
from railcliques.flows.store.locations import storage_faults
from railcliques.transforms.core.errors import InputError, message_of

_INTERRUPTED = 130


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
    arguments = build_parser().parse_args(argv)
    try:
        with terminal.progress_to(logging.StreamHandler(sys.stderr)):
            module = import_module(f"railcliques.flows.cli.{arguments.module}")
            return int(getattr(module, arguments.command)(arguments))
    except InputError as error:
        return _fail(message_of(error), BAD_INPUT)
    except storage_faults() as error:
        return _fail(message_of(error), FAILED)
    except MemoryError:
        return _fail("out of memory; lower --memory", FAILED)
    except KeyboardInterrupt:
        return _fail("interrupted", _INTERRUPTED)
    except BaseException:  # a Polars panic is no Exception, and must not exit with 1
        traceback.print_exc()
        return _fail("an unexpected fault; please report it with the lines above", FAILED)


def _fail(message: str, status: int) -> int:
    print(f"railcliques: error: {terminal.printable(message)}", file=sys.stderr)
    return status
