"""`make test` tries a third of the many alike cases; `make test-long` tries them all."""

import os

import pytest

IS_LONG = bool(os.environ.get("RAILCLIQUES_LONG"))
only_long = pytest.mark.skipif(not IS_LONG, reason="left to `make test-long`")


def some(cases):
    cases = list(cases)
    return cases if IS_LONG else cases[: -(-len(cases) // 3)]
