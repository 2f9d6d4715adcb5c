"""Measurements for docs/performance.md. Run `python -m benchmarks --help`."""

import os

os.environ.setdefault("POLARS_THP", "1")  # as the command line has it, so that the floor does too
