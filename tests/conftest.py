import os
from pathlib import Path

import pytest

os.environ |= {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "AWS_EC2_METADATA_DISABLED": "true",
}

ROOT = Path(__file__).parents[1]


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
