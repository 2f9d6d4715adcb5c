"""Set up nights on a Prefect server: a deployment without a work pool, and alerts.

Several deployments can live on one server. The alerts are automations that tell someone of a night
that went wrong, or did not take place.
"""

import hashlib
import logging
from contextlib import suppress
from datetime import timedelta
from functools import partial
from typing import Any
from uuid import UUID, uuid4

from prefect import get_client
from prefect.automations import AutomationCore, EventTrigger, Posture, SendNotification
from prefect.blocks.core import Block
from prefect.blocks.notifications import CustomWebhookNotificationBlock
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.actions import VariableCreate
from prefect.client.schemas.filters import FlowFilter, FlowFilterName
from prefect.client.schemas.schedules import CronSchedule
from prefect.events import emit_event
from prefect.exceptions import ObjectAlreadyExists, ObjectNotFound, PrefectHTTPStatusError
from prefect.types.entrypoint import EntrypointType
from railcliques.flows.orchestration.history import network_name, slug
from railcliques.flows.prefect_flows import nightly
from railcliques.flows.settings import RunSettings
from railcliques.flows.store.locations import write_whole
from railcliques.flows.store.output import Output
from railcliques.transforms.core.durations import format_ms, to_ms
from railcliques.transforms.core.errors import InputError

log = logging.getLogger("railcliques")

_FIRST_NAME = "served"
_BAD = ("Failed", "Crashed", "TimedOut", "HeldBack", "Degraded")
_ENDED = (*_BAD, "Completed", "Unchanged", "Cancelled")
_WATCHED = "railcliques.deployment.watched"
_RUN = "{{ flow_run.name }}"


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


def webhook_block(url: str) -> UUID:
    """The address is the webhook's key, so it is kept among the block's secrets."""
    if not url.startswith(("https://", "http://")):
        raise InputError("--webhook is no web address. Write it like https://example.org/hook.")
    scheme, rest = url.split("://", 1)
    block = CustomWebhookNotificationBlock(
        name="railcliques",
        url=scheme + "://{{address}}",
        secrets={"address": rest},
        json_data={"text": "{{body}}"},
    )
    return block.save("railcliques-alerts", overwrite=True)  # type: ignore[return-value]


def saved_block(slug: str) -> UUID:
    try:
        block = Block.load(slug)
    except ValueError:
        raise InputError(
            f"--block {slug!r}: no such block on the server. Write it like slack-webhook/operators."
        ) from None
    if not hasattr(block, "notify"):
        raise InputError(f"--block {slug!r} cannot notify. Choose a block for mail or chat.")
    kind, name = slug.split("/")
    with get_client(sync_client=True) as client:
        return client.read_block_document_by_name(name, kind, include_secrets=False).id


def install_alerts(block_id: UUID, longest: timedelta, every: timedelta) -> list[str]:
    """Create or replace the automations, and return their names."""
    any_flow = {"prefect.resource.role": "flow", "prefect.resource.name": "railcliques*"}
    nightly_flow = any_flow | {"prefect.resource.name": nightly.name}
    deployed = {"prefect.resource.role": "deployment"}
    of_each_run = partial(EventTrigger, match_related=any_flow, for_each={"prefect.resource.id"})
    no_start = partial(
        EventTrigger, posture=Posture.Proactive, expect=_events("Running"), within=every
    )
    silence = "{{ deployment.name }}: no run has started for " + format_ms(to_ms(every))
    alerts = {
        "went wrong": (
            of_each_run(expect=_events(*_BAD)),
            f"{_RUN}: " + "{{ flow_run.state.name }}: {{ flow_run.state.message }}",
        ),
        "is late": (
            of_each_run(expect=_events("Late")),
            "{{ deployment.name }}: a run has not started on time. Check its worker.",
        ),
        "does not end": (
            of_each_run(
                posture=Posture.Proactive,
                after=_events("Pending"),
                expect=_events(*_ENDED),
                within=longest,
            ),
            f"{_RUN} has not ended within {format_ms(to_ms(longest))}. Check its logs.",
        ),
        # A `serve` that stops pauses its schedule, so none of its runs is ever late.
        "does not start": (
            no_start(
                after={*_events("Running"), _WATCHED},
                match_related=[nightly_flow, deployed],
                for_each={"related:deployment:prefect.resource.id"},
            ),
            f"{silence}. Check its schedule and worker.",
        ),
        # Only the flow is named both in a deployment's own events and in those of its runs.
        "never starts": (
            no_start(
                after={"prefect.deployment.created"},
                match_related=nightly_flow,
                for_each={"related:flow:prefect.resource.id"},
            ),
            f"{silence} since it was deployed. Check its schedule and worker.",
        ),
    }
    names = []
    with get_client(sync_client=True) as client:
        for what, (trigger, body) in alerts.items():
            names.append(name := f"railcliques: a run {what}")
            notify = SendNotification(block_document_id=block_id, subject=name, body=body)
            earlier = client.read_automations_by_name(name)
            client.create_automation(AutomationCore(name=name, trigger=trigger, actions=[notify]))
            for replaced in earlier:
                client.delete_automation(replaced.id)
        _start_counting(client)
    return names


def _start_counting(client: SyncPrefectClient) -> None:
    """An automation sees only later events, so each nightly deployment gets one to count from."""
    by_name = FlowFilter(name=FlowFilterName(any_=[nightly.name]))
    for deployment in client.read_deployments(flow_filter=by_name):
        related = [
            ("flow", deployment.flow_id, nightly.name),
            ("deployment", deployment.id, deployment.name),
        ]
        emit_event(
            _WATCHED,
            resource={"prefect.resource.id": f"railcliques.watch.{deployment.id}"},
            related=[
                {
                    "prefect.resource.id": f"prefect.{role}.{own_id}",
                    "prefect.resource.role": role,
                    "prefect.resource.name": name,
                }
                for role, own_id, name in related
            ],
        )


def _events(*states: str) -> set[str]:
    return {f"prefect.flow-run.{state}" for state in states}
