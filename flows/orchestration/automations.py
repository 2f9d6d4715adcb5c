"""Prefect automations that tell someone of a night that went wrong, or did not take place."""

from datetime import timedelta
from functools import partial
from typing import cast
from uuid import UUID

from prefect import get_client
from prefect.automations import AutomationCore, EventTrigger, Posture, SendNotification
from prefect.blocks.core import Block
from prefect.blocks.notifications import CustomWebhookNotificationBlock
from railcliques.transforms.core.durations import format_ms, to_ms
from railcliques.transforms.core.errors import InputError

_BAD = ("Failed", "Crashed", "TimedOut", "HeldBack", "Degraded")
_ENDED = (*_BAD, "Completed", "Unchanged", "Cancelled")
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
    return cast(UUID, block._block_document_id)  # type: ignore[union-attr]


def install(block_id: UUID, longest: timedelta, every: timedelta) -> list[str]:
    """Create or replace the automations, and return their names."""
    any_flow = {"prefect.resource.role": "flow", "prefect.resource.name": "railcliques*"}
    nightly_flow = any_flow | {"prefect.resource.name": "railcliques-nightly"}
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
                after=_events("Running"),
                expect=_events("Running"),
                match_related=[nightly_flow, deployed],
                for_each={"related:deployment:prefect.resource.id"},
                within=every,
            ),
            "{{ deployment.name }}: "
            f"no run has started for {format_ms(to_ms(every))}. Check its schedule and worker.",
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
    return names


def _events(*states: str) -> set[str]:
    return {f"prefect.flow-run.{state}" for state in states}
