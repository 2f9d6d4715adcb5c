"""The settings that decide a run's tables. Light to import, so that `--help` is quick."""

from railcliques.transforms.core.settings.model import Settings, Touching

__all__ = ["Settings", "Touching"]
