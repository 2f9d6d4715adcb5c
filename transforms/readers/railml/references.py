"""References in a railML file that lead to nothing, or to something with a fault."""

from collections import Counter

from railcliques.transforms.readers.railml.document import TWICE, Document, Fault
from railcliques.transforms.readers.railml.parts import OperatingPeriod, Part


def mend_references(document: Document) -> None:
    """Each reference to nothing is a fault, and then stands for the widest meaning."""
    _mend_periods(document)
    _check_points(document)
    _mend_trains(document)
    _cancel_unclaimed(document)
    _mend_rosters(document)
    _check_connections(document)


def _mend_periods(document: Document) -> None:
    """Also passes an operating period's faults on to its parts."""
    for own_id, part in document.parts.items():
        for period in {part.period, *(dated.period for dated in part.dated_tracks)}:
            if period is not None and period not in document.periods:
                document.faults[period].append(_lost(part.row, "operatingPeriodRef", period))
                document.periods[period] = OperatingPeriod()
            if period not in (None, own_id) and period in document.faults:
                document.faults[own_id] += document.faults[period]


def _check_points(document: Document) -> None:
    """A timetable may come without its infrastructure or a part of it, and then goes by the ids."""
    for own_id, part in document.parts.items() if document.ocps else ():
        for point in part.points:
            if point.ocp not in document.ocps and not part.is_cancelled:
                document.unknown_ocps.setdefault(point.ocp, point.row)
            elif point.ocp != own_id and point.ocp in document.faults:
                document.faults[own_id] += document.faults[point.ocp]


def _cancel_unclaimed(document: Document) -> None:
    """A part that stands only in cancelled sequences must not run as a train of its own."""
    running = {part for train in document.trains for part in train.parts}
    for own_id in document.parts.keys() & document.in_cancelled_sequences - running:
        document.parts[own_id].is_cancelled = True


def _mend_trains(document: Document) -> None:
    uses = Counter(train.id for train in document.trains)
    defined = {*document.parts}
    for train in document.trains:
        named = train.parts
        faults = [_lost(train.row, "trainPartRef", part) for part in sorted(named - defined)]
        if uses[train.id] > 1:
            faults.append(Fault(train.row, "<train>", train.id, TWICE))
        if not faults:
            continue
        if train.is_operational and named and not named & defined:  # it may run on any day
            document.parts[min(named)] = Part()
        for coupled in train.sequences:
            coupled[:] = [part for part in coupled if part in document.parts]
        if train.is_operational and named:
            for part in named & document.parts.keys():
                document.faults[part] += faults
        elif named <= defined or train.is_cancelled:
            document.faults[None] += faults
        else:
            document.unknown_trains += faults


def _mend_rosters(document: Document) -> None:
    for tasks in document.blocks.values():
        for task in tasks:
            if task.part and task.part not in document.parts:
                document.unknown_trains.append(_lost(task.row, "blockPart", task.part))
                task.part, task.is_elsewhere = None, True
    for circulation in list(document.circulations):
        blocks = {circulation.block, circulation.next_block} - document.blocks.keys()
        periods = {circulation.period, circulation.next_period} - document.periods.keys()
        if unknown := sorted(filter(None, blocks | periods)):
            document.unknown_trains.append(_lost(circulation.row, "circulation", unknown[0]))
            document.circulations.remove(circulation)


def _check_connections(document: Document) -> None:
    defined = {*document.parts, *(train.id for train in document.trains)}
    for part in document.parts.values():
        for each in part.connections:
            if each.other not in defined and not part.is_cancelled:
                document.unknown_trains.append(_lost(each.row, "connection", each.other))


def _lost(row: int | None, tag: str, reference: str) -> Fault:
    reason = f"{reference!r} is referred to but not defined; add it"
    return Fault(row, f"<{tag}>", reference, reason)
