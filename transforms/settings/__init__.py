"""The settings that decide a run's tables. Light to import, so that `--help` is quick."""

from railcliques.transforms.settings.candidates import CandidateSettings
from railcliques.transforms.settings.cliques import CliqueSettings
from railcliques.transforms.settings.reading import ReadingSettings
from railcliques.transforms.settings.tables import TableSettings
from railcliques.transforms.settings.timetables import TimetableSettings


class Settings(
    CliqueSettings, CandidateSettings, ReadingSettings, TimetableSettings, TableSettings
):
    """Every setting that can change a table."""
