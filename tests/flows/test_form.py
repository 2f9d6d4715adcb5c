"""What Prefect's forms post. `servers/test_worker.py` goes through the forms themselves."""

import json

import pytest
from railcliques.flows.orchestration.form import touched
from railcliques.flows.settings import RunSettings, load_settings


@pytest.mark.parametrize("name", ["form-as-sent", "form-durations-mended"])
def test_the_form_of_a_released_deployment_overrides_nothing(name, real_data):
    posted = json.loads((real_data.parent / f"cases/nightly/{name}.json").read_text())["settings"]
    assert touched(posted) == {}
    assert touched(posted | {"days": 2, "setup": "PT1M"}) == {"days": 2, "setup": "PT1M"}


def test_a_whole_form_keeps_only_what_differs_from_the_defaults():
    whole = {name: field.default for name, field in RunSettings.model_fields.items()}
    assert touched(whole | {"setup": "PT30S", "keep": 3, "days": 0}) == {"keep": 3, "days": 0}


def test_a_program_can_still_override_the_file_with_a_default_or_a_null(samples):
    for given in ({"shifts": None, "report": False}, RunSettings(shifts=None, report=False)):
        settings = load_settings(samples / "nightly.toml", touched(given), {"report": True})
        assert (settings.shifts, settings.report, settings.keep) == (None, False, 14)


def test_a_field_that_was_emptied_inherits():
    assert touched({"shifts": "", "lift": None, "columns": {"__prefect_kind": "json"}}) == {}
