import gc
import json
import os
from collections import defaultdict
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from unittest import mock

import pytest

from tests.effort import IS_LONG, some

# Whatever this machine is set up for, tests talk only to servers that they start.
for name in [name for name in os.environ if name.startswith(("PREFECT_", "AWS_"))]:
    del os.environ[name]
os.environ |= {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "AWS_EC2_METADATA_DISABLED": "true",
}

if not IS_LONG:  # each core has a test process, and sharing out tiny frames costs a tenth more
    with mock.patch.dict(os.environ, POLARS_MAX_THREADS="1"):  # those that it starts use all cores
        import_module("polars").thread_pool_size()
gc.set_threshold(50_000)  # each collection walks all of Prefect and Numba

ROOT = Path(__file__).parents[1]
pytest.register_assert_rewrite("tests.oracle", "tests.processes")


def pytest_collection_modifyitems(items):
    """Each test on public data runs, but on some of its inputs only."""
    cases = defaultdict(list)
    for item in items:
        if "real_data" in item.fixturenames:
            cases[item.function].append(item)
    for alike in cases.values():
        for item in alike[len(some(alike)) :]:
            item.add_marker(pytest.mark.skip("left to `make test-long`"))


@pytest.fixture(scope="session", autouse=True)
def own_homes(tmp_path_factory):
    os.environ["PREFECT_HOME"] = str(tmp_path_factory.mktemp("prefect-home"))
    os.environ["XDG_CACHE_HOME"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session", autouse=True)
def compiled_kernels():
    """As large runs have them. test_kernels.py compares the uncompiled ones with these."""
    from railcliques.transforms.cliques.kernels import compile_from_now

    compile_from_now()


@pytest.fixture(scope="session")
def samples():
    """The project's made-up inputs."""
    return ROOT / "data"


@pytest.fixture(scope="session")
def real_data():
    """Other people's data, which lives beside the checkout."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real inputs in ../shared/data are absent")
    return folder


@dataclass
class Result:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capsys):
    """Run a command in this process."""
    from railcliques.flows.cli.main import main

    def call(*arguments):
        capsys.readouterr()
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as exit:
            status = exit.code
        result = Result(status, *capsys.readouterr())
        assert "Traceback" not in result.err, result.err
        return result

    return call


@pytest.fixture
def publish(tmp_path):
    """Publish inputs to a new folder without Prefect, and open the run."""
    import railcliques

    made = []

    def call(*inputs, **settings):
        made.append(tmp_path / f"out{len(made)}")
        railcliques.run(inputs, made[-1], use_prefect=False, **settings)
        return railcliques.open_run(made[-1])

    return call


@pytest.fixture
def write(tmp_path):
    def call(name, content):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return call
