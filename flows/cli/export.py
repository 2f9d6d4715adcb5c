"""`export`."""

from argparse import Namespace

import highspy
from railcliques.flows.cli.terminal import DONE, show
from railcliques.flows.store.locations import replacing
from railcliques.flows.store.published import open_run, warn_if_partial
from railcliques.flows.store.targets import checked_target
from railcliques.transforms.solving.formulations import build_model, component_model


def export(arguments: Namespace) -> int:
    run, path = open_run(arguments.out), checked_target(arguments.model, ".mps", ".lp")
    warn_if_partial(run)
    formulation = arguments.formulation or ("cliques" if "constraints" in run else "flow")
    if arguments.component is None:
        highs = build_model(run, formulation).to_highs(with_names=True)
    else:
        highs = component_model(run, formulation, arguments.component)
    with replacing(path) as temporary:
        status = highs.writeModel(str(temporary))
        # HiGHS does not notice a full disk, so look for the format's last word.
        with temporary.open("rb") as written:
            written.seek(max(0, written.seek(0, 2) - 16))
            is_whole = written.read().strip().lower().endswith((b"endata", b"end"))
        if status == highspy.HighsStatus.kError or not is_whole:
            raise OSError(f"HiGHS could not write {path}. Check the disk's free space.")
    size = {"columns": highs.getNumCol(), "rows": highs.getNumRow(), "nonzeros": highs.getNumNz()}
    text = (
        f"Wrote {path} ({formulation}): {size['columns']:,} columns, {size['rows']:,} rows, "
        f"{size['nonzeros']:,} non-zeros. Column x<n> is assignment_id n."
    )
    show(text, {"path": str(path), "formulation": formulation, **size}, as_json=arguments.json)
    return DONE
