"""Write the integer program for another solver."""

from pathlib import Path
from typing import NamedTuple

from railcliques.flows.api.given import check_tables
from railcliques.flows.store.locations import expanded, replacing
from railcliques.flows.store.targets import checked_target
from railcliques.transforms.core.messages import setting
from railcliques.transforms.core.settings.parsing import validated
from railcliques.transforms.core.settings.solving import ExportSettings, Formulation
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.solving.formulations import build_model, component_model
from railcliques.transforms.solving.highs import write_model


class ModelFile(NamedTuple):
    path: Path
    formulation: str
    columns: int
    rows: int
    nonzeros: int


def export(
    tables: Tables,
    path: str | Path,
    *,
    formulation: Formulation | None = None,
    component: int | None = None,
) -> ModelFile:
    """Write the model as `.mps` or `.lp`, or only one `component` of it.

    Its column `x<n>` is the assignment with the id `n`. The default formulation is `cliques`.
    """
    check_tables(tables)
    settings = validated(
        ExportSettings, {"formulation": formulation, "component": component}, setting
    )
    target = checked_target(expanded(path), ".mps", ".lp")
    formulation = settings.formulation or ("cliques" if "constraints" in tables else "flow")
    if settings.component is None:
        model = build_model(tables, formulation)
    else:
        model = component_model(tables, formulation, settings.component)
    matrix = model.matrix()
    with replacing(target) as temporary:
        if not write_model(matrix, *model.names(), temporary):
            raise OSError(f"HiGHS could not write {target}. Check the disk's free space.")
    return ModelFile(target, formulation, len(matrix.cost), len(matrix.row_lower), len(matrix.rows))
