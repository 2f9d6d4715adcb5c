"""What to do about a timetable of which the model calls much impossible."""

import shlex
from collections.abc import Sequence
from itertools import chain

from railcliques.flows.inputs.stock import Stock
from railcliques.transforms.core.messages import setting
from railcliques.transforms.core.remarks import RunWarning
from railcliques.transforms.results.summary import Summary
from railcliques.transforms.timetable.infrastructure import load_infrastructure


def advice_on_conflicts(stock: Stock, summary: Summary, warnings: Sequence[RunWarning]) -> str:
    finding = (
        f"{summary.trains_in_encounters:,} of {summary.trains:,} trains are in a conflict as "
        "planned. If this timetable can run, the model probably lacks tracks. "
    )
    is_outdated = any(warning.code == "outdated_survey" for warning in warnings)
    if load_infrastructure(stock.settings).survey and not is_outdated:
        return finding + (
            "The survey knows these services, so let `check` list where they meet. Look there for "
            "declared single track that lacks a crossing, for margins that are too long, or for a "
            "way of running that the surveyed days did not have."
        )
    return finding + (
        f"Learn them with `{_survey_command(stock)}`, and run with that file as the infrastructure."
    )


def _survey_command(stock: Stock) -> str:
    exports = (
        [each.folder] if each.folder else [f.path for f in each.files] for each in stock.deliveries
    )
    command = ["railcliques", "survey", *dict.fromkeys(chain(*exports)), "--out", "railway.toml"]
    given = stock.settings.model_dump(mode="json", exclude_defaults=True)
    for name in ("date", "days", "headway", "infrastructure"):
        command += [setting(name), str(given[name])] if name in given else []
    command += [setting("shared_resources")] * stock.settings.shared_resources
    return shlex.join(command)
