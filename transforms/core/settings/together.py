"""The groups of settings as one."""

from railcliques.transforms.core.settings.candidates import CandidateSettings
from railcliques.transforms.core.settings.cliques import CliqueSettings
from railcliques.transforms.core.settings.reading import ReadingSettings
from railcliques.transforms.core.settings.tables import TableSettings
from railcliques.transforms.core.settings.timetables import TimetableSettings


class Settings(
    CliqueSettings, CandidateSettings, ReadingSettings, TimetableSettings, TableSettings
):
    """Every setting that can change a table."""
