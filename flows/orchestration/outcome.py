"""What a run says when it ends."""

from dataclasses import dataclass, field
from typing import Any, Literal

from railcliques.flows.store.manifest import Manifest
from railcliques.transforms.core.messages import joined, naming
from railcliques.transforms.core.remarks import DEGRADING, RunWarning
from railcliques.transforms.results.summary import summary_lines


@dataclass(frozen=True)
class Outcome:
    status: Literal["published", "unchanged", "held"]
    folder: str
    manifest: Manifest
    messages: list[str]
    """About this attempt rather than the run: why it was held, what was kept or resumed."""
    tonight: list[RunWarning] = field(default_factory=list)
    """Warnings that are not stored with the run, since later nights may find it again."""

    @property
    def warnings(self) -> list[RunWarning]:
        return [*self.manifest.warnings, *self.tonight]

    @property
    def alerts(self) -> list[str]:
        """The warnings that make this a degraded night, such as a stale input or a partial run."""
        both = (*self.tonight, *self.manifest.warnings)
        excused = {"outside_validity"} if self.manifest.settings.get("ignore_validity") else set()
        return [self.manifest.worded(w.message) for w in both if w.code in {*DEGRADING} - excused]

    def as_json(self) -> dict[str, Any]:
        return {
            "status": self.status,
            "run_id": self.manifest.run_id,
            "path": self.folder,
            **self.manifest.summary.model_dump(),
            "warnings": [warning.message for warning in self.warnings],
            "warning_codes": [warning.code for warning in self.warnings],
            "messages": self.messages,
            "alerts": self.alerts,
        }

    def as_text(self) -> str:
        manifest = self.manifest
        heading = {
            "published": f"Published run {manifest.run_id}.",
            "unchanged": naming(
                "Inputs, settings and version are unchanged, so nothing new was published. "
                "Pass {force:on} to publish anyway."
            ),
            "held": f"HELD BACK: run {manifest.run_id} was not published.",
        }[self.status]
        lines = [heading, *self.messages]
        if manifest.first_date:
            lines.append(f"First day {manifest.first_date}, times in {manifest.time_zone}")
        lines += summary_lines(manifest.summary, manifest.worded)
        return joined("\n", [*lines, f"Tables: {self.folder}"])
