"""`make test` tries a third of the many alike cases; `make test-long` tries them all."""

import os

IS_LONG = bool(os.environ.get("RAILCLIQUES_LONG"))


def some(cases):
    cases = list(cases)
    return cases if IS_LONG else cases[: -(-len(cases) // 3)]
