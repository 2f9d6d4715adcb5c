"""Hold back a run that is much smaller than the last one, until someone releases it."""

import shlex

from railcliques.flows.store.manifest import Manifest
from railcliques.flows.store.output import Output
from railcliques.flows.store.published import open_run
from railcliques.transforms.core.errors import InputError, first_few
from railcliques.transforms.core.messages import naming


def objections(new: Manifest, last: Manifest, max_drop: float) -> list[str]:
    limit, found = naming("by more than {max_drop}") + f" ({max_drop:.0%}).", list[str]()
    for figure in ("trains", "resources"):
        before, now = getattr(last.summary, figure), getattr(new.summary, figure)
        if (before - now) / before > max_drop:
            found.append(f"{figure.title()} fell from {before:,} to {now:,}, " + limit)
    return found


def how_to_release(out: str, run_id: str) -> str:
    return f"If that is right, publish it with: railcliques release {shlex.quote(out)} {run_id}"


def release(out: str, run_id: str | None) -> str:
    """Publish a held run, by default the newest; returns its new folder."""
    output = Output(out)
    if not output.runs("held"):
        raise InputError(f"{out} holds no run back. Give the --out folder of the held run.")
    with output.locked():
        held = {run.name: run for run in output.runs("held")}
        run_id = run_id or max(held, default="")
        if run_id not in held:
            raise InputError(f"{out} holds no run {run_id} back. Held: {first_few(held)}.")
        if newer := [run.name for run in output.runs() if run.name > run_id]:
            raise InputError(
                f"The newer run {newer[-1]} has been published since. To go back to these inputs, "
                "run them again with --max-drop 1."
            )
        folder = output.shelve(open_run(held[run_id]).folder, run_id)
        output.point_at_newest()
    return str(folder)
