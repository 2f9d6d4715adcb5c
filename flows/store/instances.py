"""What a solution file needs of its instance, for runs from before that was published."""

from dataclasses import replace
from hashlib import sha256
from pathlib import Path

from railcliques.flows.store.published import Run
from railcliques.transforms.core.errors import InputError
from railcliques.transforms.core.settings import Settings
from railcliques.transforms.core.tables import Tables
from railcliques.transforms.readers.archives import members
from railcliques.transforms.readers.documents import load
from railcliques.transforms.readers.sbb import frames, reader
from railcliques.transforms.readers.sbb.documents import Instance


def with_instance(run: Run) -> Tables:
    """It is read again from the run's inputs, which must not have changed."""
    files = [file for file in run.manifest.inputs if file.format == reader.FORMAT.name]
    if "instances" in run or not files or len(files) < len(run.manifest.inputs):
        return run
    for file in files:
        path = Path(file.path)
        if not path.is_file() or sha256(path.read_bytes()).hexdigest() != file.sha256:
            raise InputError(
                f"An earlier release made this run, so its solution file needs {path}, which is "
                "gone or has changed. Put it back, or run the instance again."
            )
    [(path, *_), *others] = reader.group([Path(file.path) for file in files])
    if others:
        return run
    facts = frames.solution_facts(load(members(path)[0], Instance, Settings()))
    return replace(run, scans=run.scans | {name: rows.lazy() for name, rows in facts.items()})
