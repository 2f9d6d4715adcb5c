"""`export`."""

from argparse import Namespace

from railcliques.flows.api import exporting
from railcliques.flows.cli.options import given_settings
from railcliques.flows.cli.terminal import DONE, show
from railcliques.flows.store.published import open_run
from railcliques.transforms.core.settings.solving import ExportSettings


def export(arguments: Namespace) -> int:
    settings = given_settings(arguments, ExportSettings)
    file = exporting.export(open_run(arguments.out), arguments.model, **settings)
    text = (
        f"Wrote {file.path} ({file.formulation}): {file.columns:,} columns, {file.rows:,} rows, "
        f"{file.nonzeros:,} non-zeros. Column x<n> is assignment_id n."
    )
    show(text, file._asdict(), as_json=arguments.json)
    return DONE
