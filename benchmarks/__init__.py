"""Measurements for docs/performance.md. Run `python -m benchmarks --help`."""

from railcliques.flows.cli.main import tune_process

tune_process()  # as the command line does, so that the floor has the same advantage
