import tomllib

import pytest

from tests.timetables import DAY, write_feed


@pytest.fixture
def survey(cli, tmp_path):
    """Survey some trips. Gives the file's text, and its values."""

    def call(trips, *options, **feed):
        folder = write_feed(tmp_path / "surveyed", trips, **feed)
        file = tmp_path / "railway.toml"
        result = cli("survey", folder, "--date", DAY, "--out", file, *options)
        assert result.status == 0, result.err
        return file.read_text(), tomllib.loads(file.read_text())

    return call
