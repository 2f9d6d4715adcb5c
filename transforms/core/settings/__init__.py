"""The settings that decide a run's tables. Light to import, so that `--help` is quick."""

from railcliques.transforms.core.settings.cliques import Touching
from railcliques.transforms.core.settings.together import Settings

__all__ = ["Settings", "Touching"]
