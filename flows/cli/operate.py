"""`run`, `backfill`, `serve`, `alerts` and `release`."""

import logging
from argparse import Namespace
from collections.abc import Callable
from datetime import timedelta
from functools import partial
from typing import TypeVar

from railcliques.flows.api import launch
from railcliques.flows.cli.options import given_settings
from railcliques.flows.cli.terminal import BAD_INPUT, DONE, FAILED, NO, show
from railcliques.flows.inputs.addresses import shown_names
from railcliques.flows.orchestration.server import (
    configured_server,
    prefect_server,
    refuse_large_parameters,
)
from railcliques.flows.settings import load_settings
from railcliques.flows.store.locations import absolute, locate
from railcliques.transforms.core.durations import parse_duration
from railcliques.transforms.core.errors import InputError

_Result = TypeVar("_Result")


def run(arguments: Namespace) -> int:
    outcome = _launch(launch.run, arguments)
    show(outcome.as_text(), outcome.as_json(), as_json=arguments.json)
    return NO if outcome.status == "held" else DONE


def backfill(arguments: Namespace) -> int:
    done = _launch(partial(launch.backfill, first=arguments.first, last=arguments.last), arguments)
    show(done.as_text(), done.as_json(), as_json=arguments.json)
    if done.errors:
        are_bad_input = all(isinstance(error, InputError) for error in done.errors.values())
        return BAD_INPUT if are_bad_input else FAILED
    return DONE if done.is_whole else NO


def serve(arguments: Namespace) -> int:
    given = given_settings(arguments)
    checked, urls = load_settings(arguments.config, given), shown_names(arguments.inputs)
    for inbox in arguments.inputs:
        if inbox not in urls and not locate(inbox).is_dir():
            raise InputError(f"{inbox} is not a folder. Create the inbox first.")
    inboxes = [absolute(inbox) for inbox in arguments.inputs]
    parameters: dict[str, object] = {
        "inbox": inboxes if len(inboxes) > 1 else inboxes[0],
        "out": absolute(arguments.out),
        "config": arguments.config and absolute(arguments.config),
        "settings": checked.model_dump(mode="json", include=set(given)),
    }

    from railcliques.flows.orchestration.serving import nightly_schedule, serve_nightly

    when = nightly_schedule(arguments.cron, arguments.cron_zone)
    refuse_large_parameters(parameters)
    with prefect_server(with_scheduler=True):
        serve_nightly(parameters, checked, when)
    return DONE


def alerts(arguments: Namespace) -> int:
    longest, every = _span(arguments.longest, "--longest"), _span(arguments.every, "--every")
    with configured_server():
        from railcliques.flows.orchestration import automations

        if arguments.block:
            block_id = automations.saved_block(arguments.block)
        else:
            block_id = automations.webhook_block(arguments.webhook)
        names = automations.install(block_id, longest, every)
    text = "\n  ".join(["Prefect now alerts on:", *names])
    show(text, {"automations": names}, as_json=arguments.json)
    return DONE


def release(arguments: Namespace) -> int:
    from railcliques.flows.store import gate

    folder = gate.release(arguments.out, arguments.run_id)
    show(f"Published {folder}", {"status": "published", "path": folder}, as_json=arguments.json)
    return DONE


def _span(text: str, flag: str) -> timedelta:
    try:
        span = parse_duration(text)
    except ValueError as error:
        raise InputError(f"{flag}: {error}.") from None
    if span < timedelta(seconds=10):
        raise InputError(f"{flag} {text}: Prefect watches for 10s at least. Raise it.")
    return span


def _launch(start: Callable[..., _Result], arguments: Namespace) -> _Result:
    if use_prefect := not arguments.no_prefect:
        from prefect import flow  # noqa: F401  # sets up its logging

        # The command prints the progress, the summary and the failure of its flow run itself.
        for name in ("prefect.flow_runs", "prefect.task_runs"):
            logging.getLogger(name).propagate = False
    options = {"config": arguments.config, "use_prefect": use_prefect, **given_settings(arguments)}
    return start(arguments.inputs, arguments.out, **options)
