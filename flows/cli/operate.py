"""`run`, `backfill`, `serve`, `alerts` and `release`."""

import logging
import signal
import sys
from argparse import Namespace
from collections.abc import Callable
from datetime import timedelta
from functools import partial
from typing import TypeVar

from railcliques.flows.api import launch
from railcliques.flows.cli.parser import given_settings
from railcliques.flows.cli.terminal import BAD_INPUT, DONE, FAILED, NO, Answer
from railcliques.flows.inputs.addresses import shown_names
from railcliques.flows.settings import load_settings
from railcliques.flows.store.locations import absolute, locate
from railcliques.transforms.core.durations import parse_duration
from railcliques.transforms.core.errors import InputError

_Result = TypeVar("_Result")


def run(arguments: Namespace) -> Answer:
    outcome = _launch(launch.run, arguments)
    return Answer(outcome.as_text(), outcome.as_json(), NO if outcome.status == "held" else DONE)


def backfill(arguments: Namespace) -> Answer:
    done = _launch(partial(launch.backfill, first=arguments.first, last=arguments.last), arguments)
    status = DONE if done.is_whole else NO
    if done.errors:
        are_bad_input = all(isinstance(error, InputError) for error in done.errors.values())
        status = BAD_INPUT if are_bad_input else FAILED
    return Answer(done.as_text(), done.as_json(), status)


def serve(arguments: Namespace) -> None:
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

    from railcliques.flows.orchestration.nights import nightly_schedule, serve_nightly
    from railcliques.flows.orchestration.server import prefect_server, refuse_large_parameters

    when = nightly_schedule(arguments.cron, arguments.cron_zone)
    refuse_large_parameters(parameters)
    with prefect_server(with_scheduler=True):
        serve_nightly(parameters, checked, when)


def alerts(arguments: Namespace) -> Answer:
    longest, every = _span(arguments.longest, "--longest"), _span(arguments.every, "--every")

    from railcliques.flows.orchestration import nights, server

    with server.configured_server():
        if arguments.block:
            block_id = nights.saved_block(arguments.block)
        else:
            block_id = nights.webhook_block(arguments.webhook)
        names = nights.install_alerts(block_id, longest, every)
    text = "\n  ".join(["Prefect now alerts on:", *names])
    return Answer(text, {"automations": names})


def release(arguments: Namespace) -> Answer:
    from railcliques.flows.store import output

    folder = output.release(arguments.out, arguments.run_id)
    return Answer(f"Published {folder}", {"status": "published", "path": folder})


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
        # Only at an orderly exit does Prefect stop its temporary server.
        signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    options = {"config": arguments.config, "use_prefect": use_prefect, **given_settings(arguments)}
    return start(arguments.inputs, arguments.out, **options)
