"""A train's run in a plan: putting it there, and seeing whom it disturbs.

All changes since the last `settle` can be taken back.
"""

from typing import Any

from railcliques.transforms.candidates.paths import occupancy
from railcliques.transforms.candidates.paths.occupancy import Claim, claim_for
from railcliques.transforms.candidates.paths.records import NEVER, NOBODY, Board, Runs
from railcliques.transforms.cliques.kernels import inlined, routine
from railcliques.transforms.core.arrays import Array

_WORK_OF_A_CHANGE = 4


@inlined
def claim_of(hold: Any, stays: Array, row: int, train: int, shift: int) -> Claim:
    start = stays[row + hold.from_exit].entry + hold.start
    end = stays[row + hold.until_exit].entry + hold.end
    return claim_for(hold, start + shift, end + shift, train, train)


@inlined
def wait_before(board: Board, run: Any, row: int) -> int:
    """How much sooner a placed train could enter this stay, but for other trains."""
    ready = board.steps[board.stays[row].step].earliest_entry
    if row > run.first:
        before = board.steps[board.stays[row - 1].step]
        ready = max(ready, board.stays[row - 1].entry + before.least, before.earliest_exit)
    return int(board.stays[row].entry - ready)


@inlined
def rows_from_cut(board: Board, run: Any) -> tuple[int, int]:
    """The range of the run's stays that are not over at the cut; at least its last one."""
    row, stop = run.first, run.first + run.length
    while row < stop - 1 and board.stays[row + 1].entry + run.shift < board.status[0].cut:
        row += 1
    return row, stop


@inlined
def locate(board: Board, tie: Any) -> tuple[int, int, int]:
    """For the end of a tie whose train is placed: its event, its time, and the track there."""
    run = board.runs[tie.train]
    row = run.first
    while board.steps[board.stays[row].step].call != tie.call:
        row += 1
    here, event = board.steps[board.stays[row].step], row + tie.at_exit
    time = board.stays[event].entry + run.shift + tie.offset - tie.at_exit * here.slowed
    return event, time, here.track


@inlined
def ends_of(board: Board, tie: Any) -> tuple[Any, Any]:
    return (tie, board.ties[tie.twin]) if tie.is_first else (board.ties[tie.twin], tie)


@routine
def judge(board: Board, tie: Any) -> tuple[int, int, bool]:
    """Its two times, which are 0 unless it binds both trains; and whether it binds only one."""
    first, second = ends_of(board, tie)
    if not (board.runs[first.train].length and board.runs[second.train].length):
        return 0, 0, False
    (_, start, track), (_, end, other_track) = locate(board, first), locate(board, second)
    binds, binds_other = tie.track in (NOBODY, track), tie.track in (NOBODY, other_track)
    return (start, end, False) if binds and binds_other else (0, 0, binds != binds_other)


@inlined
def wait_of(board: Board, tie: Any, start: int, end: int) -> Claim:
    """A vehicle's wait is that of the train which leaves, unless that one is fixed."""
    first, second = ends_of(board, tie)
    owner, partner = (first, second) if board.trains[second.train].is_fixed else (second, first)
    return claim_for(board.holds[tie.hold], start, end, owner.train, partner.train)


@inlined
def _hold_stay(board: Board, train: int, row: int, is_held: bool) -> None:
    """Make the reservations of one of the train's stays, or give them up."""
    here, status = board.steps[board.stays[row].step], board.status[0]
    for hold_row in range(here.first_hold, here.stop_hold):
        hold = board.holds[hold_row]
        claim = claim_of(hold, board.stays, row, train, board.runs[train].shift)
        slots_used = board.stop_slot[hold.resource] - board.first_slot[hold.resource]
        status.work += _WORK_OF_A_CHANGE + slots_used // 8
        if not is_held:
            occupancy.release(board, claim)
            continue
        new = occupancy.reserve(board, claim, status.retimes)
        if not new.is_firm:
            new.start_event, new.end_event = row + hold.from_exit, row + hold.until_exit


@routine
def _hold_waits(board: Board, train: int, is_held: bool) -> None:
    """Likewise for the waits of its vehicle."""
    facts = board.trains[train]
    for tie in board.ties[facts.first_tie : facts.stop_tie]:
        board.status[0].work += 4 * _WORK_OF_A_CHANGE
        start, end, _ = judge(board, tie)
        if tie.hold == NOBODY or start >= end:
            continue
        if is_held:
            new = occupancy.reserve(board, wait_of(board, tie, start, end), False)
            new.start_event = locate(board, ends_of(board, tie)[0])[0]
        else:
            occupancy.release(board, wait_of(board, tie, start, end))


@routine
def queue_disturbed(board: Board, train: int) -> bool:
    """Queue the trains that cannot stay as they are beside this one. False if one cannot yield."""
    facts, run, stays = board.trains[train], board.runs[train], board.stays
    for row in range(run.first, run.first + run.length):
        here = board.steps[stays[row].step]
        for hold_row in range(here.first_hold, here.stop_hold):
            hold = board.holds[hold_row]
            board.status[0].work += _WORK_OF_A_CHANGE
            if not occupancy.queue_those_met(board, claim_of(hold, stays, row, train, run.shift)):
                return False
    for tie in board.ties[facts.first_tie : facts.stop_tie]:
        partner = board.ties[tie.twin].train
        if board.roles[partner].is_queued:  # it will see to the tie itself
            continue
        start, end, is_broken = judge(board, tie)
        if tie.hold == NOBODY:
            is_broken |= start > end
        elif start < end:
            is_broken = not occupancy.queue_those_met(board, wait_of(board, tie, start, end))
        if is_broken:
            if board.trains[partner].is_fixed:
                return False
            occupancy.enqueue(board, partner)
    return True


@routine
def put(board: Board, train: int, source: Runs) -> None:
    """Give the train the run that it has there. If that has no length, it is taken out."""
    status, own = board.status[0], Runs(board.runs, board.stays)
    if not board.roles[train].is_touched:
        board.roles[train].is_touched = True
        board.touched[status.touched_count] = train
        status.touched_count += 1
        copy_run(train, own, board.old)
    run, new = board.runs[train], source.runs[train]
    _hold_waits(board, train, False)
    # Most of a run often stays as it was when the move began, and then keeps its reservations.
    stop = min(comparable_until(run, new), comparable_until(run, board.old.runs[train]))
    for row in range(run.first, run.first + max(run.length, new.length)):
        is_kept = row < stop and is_same(own.stays, source.stays, row)
        is_kept = is_kept and is_same(own.stays, board.old.stays, row)
        board.events[row].is_kept = is_kept
        if row < run.first + run.length and not is_kept:
            _hold_stay(board, train, row, False)
    copy_run(train, source, own)
    for row in range(run.first, run.first + run.length):
        if not board.events[row].is_kept:
            _hold_stay(board, train, row, True)
    _hold_waits(board, train, True)
    status.work += run.length // 2


@inlined
def comparable_until(run: Any, other: Any) -> int:
    """The row before which two runs of one train could have the same stays."""
    return int(run.first + (min(run.length, other.length) if run.shift == other.shift else 0))


@inlined
def is_same(stays: Array, others: Array, row: int) -> bool:
    enters_alike = stays[row].step == others[row].step and stays[row].entry == others[row].entry
    return bool(enters_alike and stays[row + 1].entry == others[row + 1].entry)


@inlined
def copy_run(train: int, source: Runs, target: Runs) -> None:
    target.runs[train] = run = source.runs[train]
    for row in range(run.first, run.first + run.length + 1):
        target.stays[row] = source.stays[row]


@routine
def settle(board: Board, keeps_changes: bool) -> None:
    """End a move, and clear the desk for the next."""
    status = board.status[0]
    status.retimes = False
    for train in board.touched[: status.touched_count]:
        if not keeps_changes:
            put(board, train, board.old)
        board.roles[train].is_touched = False
    for train in board.queue[status.queue_start : status.queue_stop]:
        board.roles[train].is_queued = False
    status.touched_count = status.queue_start = status.queue_stop = 0
    status.grace, status.cut, status.pushes_ties, status.avoided = 0, -NEVER, False, NOBODY
