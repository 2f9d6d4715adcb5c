import pytest

from tests.timetables import edited
from tests.transforms.readers.netex.pieces import JOURNEYS, WEEKDAYS


@pytest.fixture
def edit(samples, tmp_path):
    return lambda old, new: edited(samples / "netex", tmp_path, old, new, file="timetable.xml")


@pytest.fixture
def with_journey(edit):
    """The sample with more elements. Their place does not matter, as all go by their ids."""

    def add(body, *others, name="extra", tag="ServiceJourney", days=WEEKDAYS):
        return edit(JOURNEYS, f'<{tag} id="{name}">{days}{body}</{tag}>{"".join(others)}{JOURNEYS}')

    return add
