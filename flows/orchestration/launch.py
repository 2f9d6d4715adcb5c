"""Start a run, with Prefect or without."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from railcliques.flows.orchestration.steps import execute_here
from railcliques.flows.publish import publish
from railcliques.flows.results.summary import Outcome
from railcliques.flows.settings import load_settings
from railcliques.transforms.errors import InputError


def run(
    inputs: str | Path | Sequence[str | Path],
    out: str | Path,
    *,
    config: str | Path | None = None,
    use_prefect: bool = True,
    **settings: Any,
) -> Outcome:
    """Do what `railcliques run` does. Other keywords are its settings, such as `period="60m"`.

    The outcome's `status` is `published`, `unchanged` or `held`, and its `folder` holds the
    tables. Raises `InputError` for bad input.
    """
    places = [os.fspath(p) for p in ([inputs] if isinstance(inputs, str | Path) else inputs)]
    chosen = load_settings(config, settings)
    if not use_prefect:
        if chosen.dask:
            raise InputError("--dask works through Prefect. Drop --no-prefect.")
        return publish(places, str(out), chosen, execute_here)

    from railcliques.flows.orchestration.server import prefect_server

    with prefect_server():
        from railcliques.flows.prefect_flows import HeldBackError, publish_cliques

        try:
            outcome = publish_cliques(places, str(out), settings=chosen)
        except HeldBackError as held:
            return held.outcome
    assert isinstance(outcome, Outcome)  # Prefect raises what a failed state holds
    return outcome
