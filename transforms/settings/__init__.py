"""The settings that decide a run's tables. Light to import, so that `--help` is quick."""

from transforms.settings.candidates import CandidateSettings
from transforms.settings.cliques import CliqueSettings
from transforms.settings.reading import ReadingSettings
from transforms.settings.tables import TableSettings
from transforms.settings.timetables import TimetableSettings


class Settings(
    CliqueSettings, CandidateSettings, ReadingSettings, TimetableSettings, TableSettings
):
    """Every setting that can change a table."""
