"""Prefect automations that tell someone of a night that went wrong, or did not take place."""

from datetime import timedelta
from functools import partial
from uuid import UUID

from prefect import get_client
from prefect.automations import AutomationCore, EventTrigger, Posture, SendNotification
from prefect.blocks.core import Block
from prefect.blocks.notifications import CustomWebhookNotificationBlock
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import FlowFilter, FlowFilterName
from prefect.events import emit_event
from railcliques.transforms.core.durations import format_ms, to_ms
from railcliques.transforms.core.errors import InputError

_BAD = ("Failed", "Crashed", "TimedOut", "HeldBack", "Degraded")
_ENDED = (*_BAD, "Completed", "Unchanged", "Cancelled")
_NIGHTLY, _WATCHED = "railcliques-nightly", "railcliques.deployment.watched"
_RUN = "{{ flow_run.name }}"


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


def install(block_id: UUID, longest: timedelta, every: timedelta) -> list[str]:
    """Create or replace the automations, and return their names."""
    any_flow = {"prefect.resource.role": "flow", "prefect.resource.name": "railcliques*"}
    nightly_flow = any_flow | {"prefect.resource.name": _NIGHTLY}
    deployed = {"prefect.resource.role": "deployment"}
    of_each_run = partial(EventTrigger, match_related=any_flow, for_each={"prefect.resource.id"})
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
            EventTrigger(
                posture=Posture.Proactive,
                after={*_events("Running"), _WATCHED},
                expect=_events("Running"),
                match_related=[nightly_flow, deployed],
                for_each={"related:deployment:prefect.resource.id"},
                within=every,
            ),
            "{{ deployment.name }}: "
            f"no run has started for {format_ms(to_ms(every))}. Check its schedule and worker.",
        ),
        # Only the flow is named both in a deployment's own events and in those of its runs.
        "never starts": (
            EventTrigger(
                posture=Posture.Proactive,
                after={"prefect.deployment.created"},
                expect=_events("Running"),
                match_related=nightly_flow,
                for_each={"related:flow:prefect.resource.id"},
                within=every,
            ),
            "{{ deployment.name }}: "
            f"no run has started for {format_ms(to_ms(every))} since it was deployed. "
            "Check its schedule and worker.",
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
    nightly = FlowFilter(name=FlowFilterName(any_=[_NIGHTLY]))
    for deployment in client.read_deployments(flow_filter=nightly):
        related = [
            ("flow", deployment.flow_id, _NIGHTLY),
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
