"""Start a run, with Prefect or without."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from flows.orchestration.stages import execute_here
from flows.publish import publish
from flows.settings import load_settings
from flows.summary import Outcome
from transforms.errors import InputError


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
    tables. Raises `transforms.InputError` for bad input.
    """
    places = [os.fspath(p) for p in ([inputs] if isinstance(inputs, str | Path) else inputs)]
    chosen = load_settings(config, settings)
    if not use_prefect:
        if chosen.dask:
            raise InputError("--dask works through Prefect. Drop --no-prefect.")
        return publish(places, str(out), chosen, execute_here)

    from flows.orchestration.server import prefect_server

    with prefect_server():
        from flows.orchestration.prefect_flows import HeldBackError, publish_cliques

        try:
            outcome = publish_cliques(places, str(out), settings=chosen)
        except HeldBackError as held:
            return held.outcome
    assert isinstance(outcome, Outcome)  # Prefect raises what a failed state holds
    return outcome
