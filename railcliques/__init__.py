"""Conflict cliques for railway timetable optimisation. The public API is `__all__`."""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

from railcliques.transforms.errors import InputError

__all__ = [
    "InputError",
    "Tables",
    "backfill",
    "conflict_cliques",
    "nightly",
    "open_run",
    "publish_cliques",
    "run",
]

# Prefect reads these when it is imported. Setting the first to true opts in.
if os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false").lower() in ("false", "0"):
    os.environ.setdefault("DO_NOT_TRACK", "1")

# Imported on first use: `railcliques --help` needs no Polars, and most programs no Prefect.
_MODULES = {
    "Tables": "railcliques.transforms.tables",
    "backfill": "railcliques.flows.orchestration.launch",
    "conflict_cliques": "railcliques.transforms.in_memory",
    "nightly": "railcliques.flows.prefect_flows",
    "open_run": "railcliques.flows.store.published",
    "publish_cliques": "railcliques.flows.prefect_flows",
    "run": "railcliques.flows.orchestration.launch",
}

if TYPE_CHECKING:
    from railcliques.flows.orchestration.launch import backfill, run
    from railcliques.flows.prefect_flows import nightly, publish_cliques
    from railcliques.flows.store.published import open_run
    from railcliques.transforms.in_memory import conflict_cliques
    from railcliques.transforms.tables import Tables
else:  # hidden from type checkers, which would otherwise accept any mistyped name

    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(_MODULES[name]), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
