import pytest

from benchmarks.networks import corridors


@pytest.fixture(scope="session")
def network(tmp_path_factory):
    """20,000 rows on 50 resources."""
    folder = tmp_path_factory.mktemp("network")
    corridors(20_000, folder)
    return folder
