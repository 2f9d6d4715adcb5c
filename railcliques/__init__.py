"""Conflict cliques for railway timetable optimisation. The public API is `__all__`."""

import os
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

__all__ = [
    "InputError",
    "InputWarning",
    "Tables",
    "backfill",
    "check",
    "conflict_cliques",
    "export",
    "nightly",
    "open_run",
    "publish_cliques",
    "run",
    "solve",
]

# The wheel has flows/ and transforms/ inside this folder. A checkout has them beside it, and so
# on the path. They have no __init__.py, with which they would hide a user's folders of those names.
if not Path(__path__[0], "transforms").is_dir():
    __path__.append(str(Path(__path__[0]).parent))

# Prefect reads these when it is imported. Setting the first to true opts in.
if os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false").lower() in ("false", "0"):
    os.environ.setdefault("DO_NOT_TRACK", "1")

# Imported on first use: `railcliques --help` needs no Polars, and most programs no Prefect.
_MODULES = {
    "InputError": "railcliques.transforms.core.errors",
    "InputWarning": "railcliques.transforms.core.remarks",
    "Tables": "railcliques.transforms.core.tables",
    "backfill": "railcliques.flows.api.launch",
    "check": "railcliques.flows.api.checking",
    "conflict_cliques": "railcliques.flows.api.cliques",
    "export": "railcliques.flows.api.solving",
    "nightly": "railcliques.flows.prefect_flows",
    "open_run": "railcliques.flows.store.published",
    "publish_cliques": "railcliques.flows.prefect_flows",
    "run": "railcliques.flows.api.launch",
    "solve": "railcliques.flows.api.solving",
}

if TYPE_CHECKING:
    from railcliques.flows.api.checking import check
    from railcliques.flows.api.cliques import conflict_cliques
    from railcliques.flows.api.launch import backfill, run
    from railcliques.flows.api.solving import export, solve
    from railcliques.flows.prefect_flows import nightly, publish_cliques
    from railcliques.flows.store.published import open_run
    from railcliques.transforms.core.errors import InputError
    from railcliques.transforms.core.remarks import InputWarning
    from railcliques.transforms.core.tables import Tables
else:  # hidden from type checkers, which would otherwise accept any mistyped name

    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(_MODULES[name]), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
