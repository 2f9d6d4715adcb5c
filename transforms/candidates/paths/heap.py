"""The openings of a path search, with the lowest `estimate` and then `order` on top."""

from railcliques.transforms.candidates.paths.records import Desk
from railcliques.transforms.cliques.kernels import inlined

_WORK_OF_AN_OPENING = 3


@inlined
def push(desk: Desk, estimate: float, order: float, parent: int, step: int, entry: int) -> None:
    """A full heap takes no more, so the search may miss a run, but it ends."""
    heap, status = desk.heap, desk.status[0]
    at = status.heap_size
    if at == len(heap):
        return
    status.heap_size += 1
    status.work += _WORK_OF_AN_OPENING
    while at:
        above = heap[(at - 1) >> 1]
        if (above.estimate, above.order) <= (estimate, order):
            break
        heap[at] = above
        at = (at - 1) >> 1
    new = heap[at]
    new.estimate, new.order, new.parent, new.step, new.entry = estimate, order, parent, step, entry


@inlined
def pop(desk: Desk) -> tuple[int, int, int]:
    """The top's `parent`, `step` and `entry`."""
    heap, status = desk.heap, desk.status[0]
    top = heap[0].parent, heap[0].step, heap[0].entry
    status.heap_size -= 1
    size, at = status.heap_size, 0
    last = heap[size]
    while 2 * at + 1 < size:
        below = 2 * at + 1
        left, right = heap[below], heap[below + 1]
        if below + 1 < size and (right.estimate, right.order) < (left.estimate, left.order):
            below += 1
        if (last.estimate, last.order) <= (heap[below].estimate, heap[below].order):
            break
        heap[at] = heap[below]
        at = below
    heap[at] = last
    return top
