"""Publishing: a run becomes visible whole, and only then does the pointer move.

On a disk, a lock lets one run write at a time. S3 has no lock, so there each run works under a
name of its own and touches nothing that another could be using.
"""

import errno
import json
import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from uuid import uuid4

from filelock import FileLock, Timeout
from railcliques.flows.store import locations
from railcliques.flows.store.manifest import MANIFEST, Manifest, read_manifest
from railcliques.flows.store.published import POINTER, RUN_ID, latest_id, open_run
from railcliques.transforms.core.errors import InputError, first_few

log = logging.getLogger("railcliques")

_WORK = f"{locations.TEMPORARY_PREFIX}work"
_ID_TIME = "%Y%m%dT%H%M%S%f"
_DAY = re.compile(r"\d{4}-\d\d-\d\d")
_DEAD_AFTER = timedelta(days=2)


class Output:
    def __init__(self, place: str | Path) -> None:
        self.root = locations.locate(place)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """The system frees the lock when its holder dies, so it cannot go stale."""
        if locations.is_remote(self.root):
            yield
            return
        try:
            self.root.mkdir(parents=True, exist_ok=True)
        except (FileExistsError, NotADirectoryError):
            raise InputError(
                f"{self.root} is not a folder. Choose another --out.", settings=["out"]
            ) from None
        lock = FileLock(self.root / ".lock")
        try:
            held = lock.acquire(blocking=False)
        except Timeout:
            log.warning("Another run is writing to %s; waiting for it.", self.root)
            held = lock.acquire()
        with held:
            yield

    def runs(self, shelf: str = "runs") -> list[Path]:
        """The complete runs in `runs` or `held`, oldest first."""
        return [path for path in self._named_as_runs(shelf) if (path / MANIFEST).exists()]

    def day(self, service_day: date) -> "Output":
        """A backfilled day is an output of its own, with its own `latest`."""
        return Output(self.root / "days" / service_day.isoformat())

    def is_at(self, place: str) -> bool:
        if locations.is_remote(place) or locations.is_remote(self.root):
            return place.rstrip("/") == str(self.root).rstrip("/")
        return Path(place).resolve() == self.root.resolve()

    def own_places(self) -> list[str]:
        """What runs have put here, which is no input even where the output is the inbox."""
        days = [
            Output(path)
            for path in locations.children(self.root / "days")
            if _DAY.fullmatch(path.name)
        ]
        own = [*self._named_as_runs("runs", "held"), self.root / POINTER]
        if not locations.is_remote(self.root) and (self.root / "latest").is_symlink():
            own.append(self.root / "latest")
        return [*map(locations.absolute, own), *(p for day in days for p in day.own_places())]

    def held_with(self, fingerprint: str) -> list[Path]:
        """The held runs of the same inputs that are whole and hold nothing else."""
        found = []
        for run in self.runs("held"):
            with suppress(InputError):
                manifest = read_manifest(run)
                is_twin = manifest.fingerprint == fingerprint
                if is_twin and locations.files_under(run).keys() == manifest.own_files:
                    found.append(run)
        return found

    def new_run_id(self) -> str:
        """Later than every published id, even if the clock has been put back."""
        times = [_time_of(run.name) + timedelta(milliseconds=1) for run in self.runs()[-1:]]
        return f"{max([datetime.now(UTC), *times]).strftime(_ID_TIME)[:-3]}Z-{uuid4().hex[:8]}"

    def work_folder(self, key: str) -> Path:
        """The same key leads to the same folder, with whatever a dead run finished there."""
        name = self.new_run_id() if locations.is_remote(self.root) else key
        return self.root / _WORK / name

    def clear_leftovers(self, *, keeping: Path | None = None) -> None:
        if locations.is_remote(self.root):
            dead_if_before = datetime.now(UTC) - _DEAD_AFTER
            for path in self._named_as_runs(_WORK, "runs", "held"):
                if _time_of(path.name) < dead_if_before and not (path / MANIFEST).exists():
                    locations.remove_tree(path)
            return
        for path in self.root.glob(f"{locations.TEMPORARY_PREFIX}*"):
            if path.name != _WORK:
                path.unlink()
        for path in locations.children(self.root / _WORK):
            if path != keeping:
                locations.remove_tree(path)
        with suppress(OSError):
            (self.root / _WORK).rmdir()

    def shelve(self, folder: Path, run_id: str, shelf: str = "runs") -> Path:
        """Move a finished run into `runs` or `held`, with its data on the disk first."""
        target = self.root / shelf / run_id
        names = list(locations.files_under(folder))
        if locations.is_remote(folder):
            locations.copy_objects(folder, [name for name in names if name != MANIFEST], target)
            locations.copy_objects(folder, [name for name in names if name == MANIFEST], target)
            self.discard(folder)
            return target
        files = [folder / name for name in names]
        for path in (*files, *{file.parent for file in files}):
            locations.flush(path)
        target.parent.mkdir(exist_ok=True)
        folder.rename(target)
        locations.flush(target.parent)
        locations.flush(self.root)
        return target

    def point_at_newest(self) -> None:
        """Also finishes the job of a run that died between shelving and pointing."""
        if not (runs := self.runs()):
            return
        run_id, current = runs[-1].name, None
        with suppress(InputError):
            current = latest_id(self.root)
        relative = f"runs/{run_id}"
        if current != run_id:
            pointer = json.dumps({"run_id": run_id, "path": relative}, indent=2)
            locations.write_whole(self.root / POINTER, f"{pointer}\n".encode())
        if not locations.is_remote(self.root):
            self._link(Path(relative))

    def prune(self, keep: int) -> list[str]:
        """Remove old runs, and return a warning for each that is not ours alone to remove."""
        warnings, latest = [], latest_id(self.root)
        for run in (*self.runs()[:-keep], *self.runs("held")[:-keep]):
            try:
                foreign = locations.files_under(run).keys() - read_manifest(run).own_files
            except InputError as error:
                warnings.append(f"Kept {run}: {error}")
                continue
            if foreign:
                warnings.append(
                    f"Kept {run}: it holds {min(foreign)}, which is not part of the run."
                )
            elif run.name != latest and not run.is_symlink():
                self.discard(run)
        return warnings

    def discard(self, run: Path) -> None:
        """The run stops being one in a single step, before its files go."""
        if locations.is_remote(run):
            with suppress(FileNotFoundError):
                run.fs.rm_file(str(run / MANIFEST))  # type: ignore[attr-defined]
        else:
            (self.root / _WORK).mkdir(exist_ok=True)
            run = run.rename(self.root / _WORK / uuid4().hex)
        locations.remove_tree(run)

    def _named_as_runs(self, *shelves: str) -> list[Path]:
        shelved = (path for shelf in shelves for path in locations.children(self.root / shelf))
        return [path for path in shelved if RUN_ID.fullmatch(path.name)]

    def _link(self, target: Path) -> None:
        link = self.root / "latest"
        if link.is_symlink() and link.readlink() == target:
            return
        if link.exists() and not link.is_symlink():
            log.warning("%s is not a link, so it was left alone. Read %s instead.", link, POINTER)
            return
        temporary = locations.temporary_beside(link)
        try:
            temporary.symlink_to(target, target_is_directory=True)
        except OSError as error:
            if error.errno not in (errno.EPERM, errno.EOPNOTSUPP):
                raise
            log.warning("This file system has no links, so there is no %s. Read %s.", link, POINTER)
            return
        temporary.replace(link)
        locations.flush(self.root)


def _time_of(run_id: str) -> datetime:
    return datetime.strptime(run_id.split("Z")[0], _ID_TIME).replace(tzinfo=UTC)


def objections_to(new: Manifest, last: Manifest, max_drop: float) -> list[str]:
    """The gate: a run that is much smaller than the last is held, until someone releases it."""
    limit, found = f"by more than --max-drop ({max_drop:.0%}).", []
    for figure in ("trains", "resources"):
        before, now = getattr(last.summary, figure), getattr(new.summary, figure)
        if before and (before - now) / before > max_drop:
            found.append(f"{figure.title()} fell from {before:,} to {now:,}, {limit}")
    return found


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
