"""Conflict cliques from allocation tables: frames in, frames out, no Prefect."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from transforms.errors import InputError

if TYPE_CHECKING:
    from transforms.in_memory import conflict_cliques
    from transforms.tables import Tables

__all__ = ["InputError", "Tables", "conflict_cliques"]

# Imported on first use: `railcliques --help` needs neither Polars nor Numba.
_MODULES = {"Tables": "transforms.tables", "conflict_cliques": "transforms.in_memory"}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_MODULES[name]), name)
