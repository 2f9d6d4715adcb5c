"""A nightly deployment without a work pool. Several can live on one server."""

import hashlib
import logging
from contextlib import suppress
from typing import Any
from uuid import uuid4

from prefect import get_client
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.actions import VariableCreate
from prefect.client.schemas.schedules import CronSchedule
from prefect.exceptions import ObjectAlreadyExists, ObjectNotFound, PrefectHTTPStatusError
from prefect.types.entrypoint import EntrypointType
from railcliques.flows.orchestration.history import network_name, slug
from railcliques.flows.prefect_flows import nightly
from railcliques.flows.settings import RunSettings
from railcliques.flows.store.locations import write_whole
from railcliques.flows.store.output import Output
from railcliques.transforms.core.errors import InputError

log = logging.getLogger("railcliques")

_FIRST_NAME = "served"


def nightly_schedule(cron: str, zone: str) -> CronSchedule:
    try:
        return CronSchedule(cron=cron, timezone=zone)
    except ValueError:
        raise InputError(
            f"--cron {cron!r} in --cron-zone {zone!r} is no schedule. "
            "Write it like --cron '30 2 * * *' --cron-zone Europe/Zurich."
        ) from None


def serve_nightly(parameters: dict[str, Any], settings: RunSettings, when: CronSchedule) -> None:
    name = deployment_name(parameters, settings)
    log.info("Serving %s as the deployment %s/%s.", parameters["out"], nightly.name, name)
    nightly.serve(
        name=name,
        schedules=[when],
        parameters=parameters,
        global_limit=1,
        limit=1,
        entrypoint_type=EntrypointType.MODULE_PATH,  # a file path would hold only in a checkout
    )


def deployment_name(parameters: dict[str, Any], settings: RunSettings) -> str:
    """The first name that no other network has. A restart finds its own again."""
    network, owner = slug(network_name(parameters["out"], settings)), _owner(parameters)
    wishes = [network] if settings.network else [_FIRST_NAME, network]
    with get_client(sync_client=True) as client:
        claimed = (name for name in wishes if _claim(client, name, owner, parameters["out"]))
        return next(claimed, f"{network}-{owner[:8]}")


def _owner(parameters: dict[str, Any]) -> str:
    """Paths alone do not tell networks apart: each container may have its own /in and /out."""
    output = Output(parameters["out"])
    mark = output.root / ".served-as"
    if not mark.exists():
        with output.locked():
            write_whole(mark, uuid4().hex.encode())
    return hashlib.sha256(f"{mark.read_text()}{parameters['inbox']}".encode()).hexdigest()


def _claim(client: SyncPrefectClient, name: str, owner: str, out: str) -> bool:
    """By a Prefect variable, since of two that create one at once, only one succeeds."""
    key = f"railcliques-deployment-{name}"
    if not client.read_variable_by_name(key):
        with suppress(ObjectNotFound):  # unless it was deployed without a claim, for another
            deployed = client.read_deployment_by_name(f"{nightly.name}/{name}")
            if deployed.parameters.get("out") != out or deployed.work_pool_name:
                return False
        with suppress(ObjectAlreadyExists, PrefectHTTPStatusError):
            client.create_variable(VariableCreate(name=key, value=owner))
    claim = client.read_variable_by_name(key)
    return claim is not None and claim.value == owner
