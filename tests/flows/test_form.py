"""What Prefect's forms post. `servers/test_worker.py` goes through the forms themselves."""

from railcliques.flows.prefect_flows import touched
from railcliques.flows.settings import load_settings


def test_a_program_can_override_the_file_with_a_default_or_a_null(samples):
    given = touched({"shifts": None, "report": False})
    settings = load_settings(samples / "nightly.toml", given, {"report": True})
    assert (settings.shifts, settings.report, settings.keep) == (None, False, 14)


def test_a_field_that_was_emptied_inherits():
    assert touched({"shifts": "", "lift": None, "columns": {"__prefect_kind": "json"}}) == {}
