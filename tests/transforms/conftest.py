import pytest

from tests.timetables import DAY, write_feed


@pytest.fixture
def railway(publish, write, tmp_path):
    def run(trips, infrastructure="", **settings):
        feed = write_feed(tmp_path / "feed", trips, blocks=settings.pop("blocks", None))
        file = write("i.toml", infrastructure) if infrastructure else None
        return publish(feed, date=DAY, infrastructure=file, **settings)

    return run
