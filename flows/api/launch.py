"""Start a run or a backfill, with Prefect or without. Each imports only what it needs."""

import os
from collections.abc import Sequence
from datetime import date
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from railcliques.flows.inputs.addresses import shown_names
from railcliques.flows.settings import RunSettings, load_settings
from railcliques.flows.store.locations import expanded
from railcliques.transforms.core.errors import InputError

if TYPE_CHECKING:
    from railcliques.flows.backfill import Backfill
    from railcliques.flows.orchestration.outcome import Outcome

Inputs = str | Path | Sequence[str | Path]


def run(
    inputs: Inputs,
    out: str | Path,
    *,
    config: str | Path | None = None,
    use_prefect: bool = True,
    **settings: Any,
) -> "Outcome":
    """Do what `railcliques run` does. Other keywords are its settings, such as `period="60m"`.

    The outcome's `status` is `published`, `unchanged` or `held`, and its `folder` holds the
    tables. Raises `InputError` for bad input.
    """
    places, chosen = _checked(inputs, config, use_prefect, settings)
    if not use_prefect:
        from railcliques.flows.publish import publish

        return publish(places, expanded(out), chosen)
    return cast("Outcome", _through_prefect("publish_cliques", chosen, inputs=places, out=str(out)))


def backfill(
    inputs: Inputs,
    out: str | Path,
    first: date | str,
    last: date | str,
    *,
    config: str | Path | None = None,
    use_prefect: bool = True,
    **settings: Any,
) -> "Backfill":
    """Do what `railcliques backfill` does. The result holds each day's outcome or error."""
    from railcliques.flows.backfill import days_between, fill

    places, chosen = _checked(inputs, config, use_prefect, settings)
    days = days_between(first, last)
    if not use_prefect:
        from railcliques.flows.publish import publish

        return fill(days, partial(publish, places, expanded(out), chosen))
    given = {"inputs": places, "out": str(out), "first": days[0], "last": days[-1]}
    return cast("Backfill", _through_prefect("backfill_days", chosen, **given))


def _through_prefect(flow_name: str, settings: RunSettings, **parameters: object) -> object:
    from railcliques.flows import prefect_flows
    from railcliques.flows.orchestration.history import result_of
    from railcliques.flows.orchestration.server import prefect_server, refuse_large_parameters

    parameters |= {"config": None, "settings": settings.model_dump(mode="json", exclude_unset=True)}
    refuse_large_parameters(parameters)
    with prefect_server():
        return result_of(getattr(prefect_flows, flow_name), **parameters)


def _checked(
    inputs: Inputs, config: str | Path | None, use_prefect: bool, given: dict[str, Any]
) -> tuple[list[str], RunSettings]:
    """Before Prefect records the parameters, which must hold no password."""
    listed = [inputs] if isinstance(inputs, str | Path) else inputs
    places = [expanded(os.fspath(place)) for place in listed]
    shown_names(places)
    settings = load_settings(config, given)
    if settings.dask and not use_prefect:
        raise InputError(
            "--dask works through Prefect. Leave out --no-prefect.",
            settings=["dask", "use_prefect"],
        )
    return places, settings
