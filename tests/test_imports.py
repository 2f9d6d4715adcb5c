"""Imports flow one way, and the package lives in peace with a user's `flows` and `transforms`."""

import ast
import os
import shutil
import sys
import tomllib
from graphlib import TopologicalSorter
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.processes import call

ROOT = Path(__file__).parents[1]

# A room may import itself and those before it.
ROOMS = [
    "transforms",
    "transforms.core",
    "transforms.cliques",
    "transforms.lifting",
    "transforms.timetable",
    "transforms.candidates",
    "transforms.links",
    "transforms.trust",
    "transforms.network",
    "transforms.blocking",
    "transforms.survey",
    "transforms.readers",
    "transforms.stages",
    "transforms.results",
    "transforms.solving",
    "transforms.pipeline",
    "flows",
]


def imports():
    """{module: all that it imports}, imports inside functions included."""
    files = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for package in ("flows", "transforms")
        for path in (ROOT / package).rglob("*.py")
    }
    found = {module: set() for module in files}
    for module, path in files.items():
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                found[module] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{module} has a relative import"
                for alias in node.names:
                    whole = f"{node.module}.{alias.name}"
                    is_module = whole.removeprefix("railcliques.") in files
                    found[module].add(whole if is_module else node.module)
    return found


def test_what_the_source_imports_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    declared = {
        Requirement(line).name for line in project["dependencies"] + extras["dask"] + extras["s3"]
    }
    packages = {name.split(".")[0] for names in imports().values() for name in names}
    foreign, providers = (
        packages - {"railcliques", *sys.stdlib_module_names},
        packages_distributions(),
    )
    imported = {canonicalize_name(providers[package][0]) for package in foreign}
    assert imported - declared == set()


def room(module):
    return max(at for at, name in enumerate(ROOMS) if f"{module}.".startswith(f"{name}."))


def test_imports_flow_one_way():
    graph = {}
    for module, names in imports().items():
        tops = {name.partition(".")[0] for name in names}
        assert not tops & {"flows", "transforms"}, f"{module} must import through railcliques"
        assert module.startswith("flows") or not tops & {"prefect", "prefect_dask"}, module
        graph[module] = {
            name.removeprefix("railcliques.")
            for name in names
            if name.startswith(("railcliques.flows", "railcliques.transforms"))
        }
        assert [name for name in graph[module] if room(name) > room(module)] == [], module
    TopologicalSorter(graph).prepare()  # raises on a circle


def test_a_rooms_init_holds_no_logic():
    for path in [*ROOT.glob("flows/*/**/__init__.py"), *ROOT.glob("transforms/*/**/__init__.py")]:
        module = ast.parse(path.read_text())
        assert ast.get_docstring(module), path
        assert {type(node) for node in module.body} <= {ast.Expr, ast.ImportFrom, ast.Assign}, path


@pytest.fixture(params=["checkout", "wheel"])
def python(request, tmp_path):
    """Runs Python in a project, with our code laid out as in a checkout or as in the wheel."""
    (project := tmp_path / "project").mkdir()
    ours = ROOT
    if request.param == "wheel":
        ours = tmp_path / "site"
        shutil.copytree(ROOT / "railcliques", ours / "railcliques")
        for package in ("flows", "transforms"):
            (ours / "railcliques" / package).symlink_to(ROOT / package)
    path = os.pathsep.join(map(str, [tmp_path / "library", ours]))

    def run(*arguments):
        environment = os.environ | {"PYTHONPATH": path}
        result = call([sys.executable, *arguments], cwd=project, env=environment)
        assert result.returncode == 0, result.stderr
        return result.stdout.strip()

    return run


def test_importing_loads_nothing_heavy_and_takes_no_other_name(python):
    code = """
import sys, railcliques
print({"polars", "prefect"} & {*sys.modules})
railcliques.open_run
print({"flows", "transforms"} & {*sys.modules})
"""
    assert python("-c", code).splitlines() == ["set()", "set()"]


@pytest.mark.parametrize("place", ["project", "library"])
@pytest.mark.parametrize("has_init", [False, True])
def test_a_users_modules_are_never_hidden(place, has_init, python, write):
    for package in ("flows", "transforms"):
        for module in ("cli", "etl", "settings", "nightly", "__main__", *["__init__"] * has_init):
            write(f"{place}/{package}/{module}.py", "OWNER = 'user'")
    code = """
import flows.etl, transforms.etl, transforms.settings, railcliques.flows.cli
from flows import cli, nightly, settings
print(*(m.OWNER for m in (flows.etl, transforms.etl, transforms.settings, nightly, settings)))
print(getattr(flows, "OWNER", None), cli.OWNER, hasattr(railcliques.flows.cli, "OWNER"))
"""
    # Without site-packages, so that only this layout is on the path.
    assert python("-S", "-c", code).splitlines() == [
        "user user user user user",
        "user user False" if has_init else "None user False",
    ]
    assert python("-S", "-m", "flows") == ""
