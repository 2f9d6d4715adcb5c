"""`import flows` and `import transforms`, under which the API was first released.

Most Prefect projects have folders of those names, so the user's own always come first:

- a module of theirs, or a folder with `__init__.py`, takes the name entirely;
- a folder without `__init__.py` keeps all its modules, and the released names fill in around them;
- where they have neither, `flows.x` is `railcliques.flows.x`.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec, module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Any

import railcliques

_RELEASED = {
    "flows": ["nightly", "open_run", "publish_cliques", "run"],
    "transforms": ["InputError", "Tables", "conflict_cliques"],
}


def answer_to(name: str) -> None:
    """Put the right module in the place of the stub that is being imported as `name`."""
    spec = _users_own(name)
    if spec and spec.loader:
        sys.modules[name] = module = module_from_spec(spec)
        spec.loader.exec_module(module)
    else:
        sys.modules[name] = _stand_in(name)


def _users_own(name: str) -> ModuleSpec | None:
    """The user's module or regular package, which may lie after ours on the path."""
    specs = [PathFinder.find_spec(name, [entry]) for entry in sys.path]
    # Editable installs are often served by a finder of their own.
    specs += [finder.find_spec(name, None) for finder in sys.meta_path if finder is not PathFinder]
    return next((s for s in specs if s and s.origin and not _is_ours(name, Path(s.origin))), None)


def _is_ours(name: str, file: Path) -> bool:
    """A stub, whether of this install or of another checkout."""
    return file.is_file() and f'answer_to("{name}")'.encode() in file.read_bytes()


def _users_folders(name: str) -> list[str]:
    folders = (Path(entry, name).absolute() for entry in sys.path)
    theirs = (f for f in folders if f.is_dir() and not _is_ours(name, f / "__init__.py"))
    return list(dict.fromkeys(map(str, theirs)))


def _stand_in(name: str) -> ModuleType:
    module = module_from_spec(ModuleSpec(name, None, is_package=True))

    def attribute(wanted: str) -> Any:
        # Looked up each time, since Prefect adds a project to the path only to load its flow.
        if wanted == "__path__":
            return _users_folders(name)
        # Failing here makes `from flows import nightly` go on to the user's flows/nightly.py.
        if wanted not in _RELEASED[name] or PathFinder.find_spec(wanted, _users_folders(name)):
            raise AttributeError(f"module {name!r} has no attribute {wanted!r}")
        return getattr(railcliques, wanted)

    del module.__path__
    vars(module).update(__all__=_RELEASED[name], __getattr__=attribute)
    sys.meta_path.insert(0, _Submodules(module))
    return module


class _Submodules(MetaPathFinder, Loader):
    """Answers `flows.x` with the very module `railcliques.flows.x`, so that none loads twice."""

    def __init__(self, package: ModuleType) -> None:
        self._package = package

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        top, dot, _ = name.partition(".")
        if not dot or sys.modules.get(top) is not self._package or self._package.__path__:
            return None
        if (real := find_spec(f"railcliques.{name}")) is None:
            return None
        if name.endswith(".__main__"):  # `python -m` runs it from its source
            return spec_from_file_location(name, real.origin)
        return ModuleSpec(name, self)

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(f"railcliques.{module.__name__}")
