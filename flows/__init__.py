"""Flows, the command line and the output store."""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from flows.launch import run
    from flows.orchestration.prefect_flows import nightly, publish_cliques
    from flows.store.published import open_run

__all__ = ["nightly", "open_run", "publish_cliques", "run"]

# Prefect reads these when it is imported. Setting the first to true opts in.
if os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false").lower() in ("false", "0"):
    os.environ.setdefault("DO_NOT_TRACK", "1")

# Imported on first use, so that nothing loads Prefect before it is needed.
_MODULES = {
    "nightly": "flows.orchestration.prefect_flows",
    "open_run": "flows.store.published",
    "publish_cliques": "flows.orchestration.prefect_flows",
    "run": "flows.launch",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_MODULES[name]), name)
