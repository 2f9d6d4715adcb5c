"""`run`, `serve` and `release`."""

import logging
from argparse import Namespace

from railcliques.flows.commands.options import given_settings
from railcliques.flows.commands.terminal import DONE, NO, show
from railcliques.flows.orchestration import launch
from railcliques.flows.orchestration.server import prefect_server
from railcliques.flows.results import gate
from railcliques.flows.settings import load_settings
from railcliques.flows.store.locations import absolute, locate
from railcliques.transforms.errors import InputError


def run(arguments: Namespace) -> int:
    if not arguments.no_prefect:
        _say_things_once()
    outcome = launch.run(
        arguments.inputs,
        arguments.out,
        config=arguments.config,
        use_prefect=not arguments.no_prefect,
        **given_settings(arguments),
    )
    show(outcome.as_text(), outcome.as_json(), as_json=arguments.json)
    return NO if outcome.status == "held" else DONE


def serve(arguments: Namespace) -> int:
    given = given_settings(arguments)
    checked = load_settings(arguments.config, given)
    if not locate(arguments.inbox).is_dir():
        raise InputError(f"{arguments.inbox} is not a folder. Create the inbox first.")
    places = {name: getattr(arguments, name) for name in ("inbox", "out", "config")}
    parameters: dict[str, object] = {
        name: absolute(place) for name, place in places.items() if place
    }
    parameters["settings"] = checked.model_dump(mode="json", include=set(given))

    from prefect.client.schemas.schedules import CronSchedule
    from prefect.types.entrypoint import EntrypointType

    from railcliques.flows.prefect_flows import nightly

    try:
        schedule = CronSchedule(cron=arguments.cron, timezone=arguments.cron_zone)
    except ValueError:
        raise InputError(
            f"--cron {arguments.cron!r} in --cron-zone {arguments.cron_zone!r} is no schedule. "
            "Write it like --cron '30 2 * * *' --cron-zone Europe/Zurich."
        ) from None
    with prefect_server(with_scheduler=True):
        nightly.serve(
            name="served",
            schedules=[schedule],
            parameters=parameters,
            global_limit=1,
            limit=1,
            # A file path would hold only in a checkout.
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
    return DONE


def release(arguments: Namespace) -> int:
    folder = gate.release(arguments.out, arguments.run_id)
    show(f"Published {folder}", {"status": "published", "path": folder}, as_json=arguments.json)
    return DONE


def _say_things_once() -> None:
    """The command prints the progress, the summary and the failure of its own flow run itself."""
    import prefect.main  # noqa: F401  # sets up its logging

    for name in ("prefect.flow_runs", "prefect.task_runs"):
        logging.getLogger(name).propagate = False
