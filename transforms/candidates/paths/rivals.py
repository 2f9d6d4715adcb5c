"""The conflicts of a plan that still has some: a train's first one, and who is in it."""

from typing import Any

from railcliques.transforms.candidates.paths.desk import Desk
from railcliques.transforms.candidates.paths.occupancy import (
    Claim,
    barrier,
    next_busy,
    slot_of,
    slots_ahead,
    takes_room,
)
from railcliques.transforms.candidates.paths.placing import (
    claim_of,
    row_of_call,
    tie_times,
    wait_of,
)
from railcliques.transforms.candidates.paths.records import NEVER, NOBODY, Network, Plan, record
from railcliques.transforms.cliques.kernels import inlined, routine
from railcliques.transforms.core.arrays import Array

RIVAL = record(numbers="slot train row", flags="is_spared")
"""A reservation in a conflict. It begins as the `train` enters the stay in `row`, or leaves the one
before. One that `is_spared` is not made to wait."""


@routine
def first_conflict(network: Network, plan: Plan, desk: Desk, train: int) -> tuple[int, Claim]:
    """When it begins, or `NEVER`; and what the train holds in it."""
    facts, run = network.trains[train], plan.runs[train]
    first = NEVER, Claim(0, 0, 0, 0, 0, 0, train, train)
    for stay in plan.stays[facts.first_step : facts.first_step + run.length]:
        here = network.steps[stay.step]
        for hold in network.holds[here.first_hold : here.stop_hold]:
            first = _sooner(network, plan, desk, claim_of(hold, stay, train, run.shift), first)
    for tie in network.ties[facts.first_tie : facts.stop_tie]:
        start, end = tie_times(network, plan, tie)
        if tie.hold != NOBODY and start < end:
            first = _sooner(network, plan, desk, wait_of(network, tie, start, end), first)
    return first


@routine
def _sooner(
    network: Network, plan: Plan, desk: Desk, claim: Claim, first: tuple[int, Claim]
) -> tuple[int, Claim]:
    if claim.start >= first[0]:
        return first
    end_by = next_busy(network, plan, desk, claim).end_by
    return (max(end_by, claim.start), claim) if end_by < min(claim.end, first[0]) else first


@routine
def find_rivals(
    network: Network, plan: Plan, desk: Desk, claim: Claim, time: int, rivals: Array
) -> int:
    """Note the claim's own reservation, and one of each vehicle in its way. Counts them."""
    _describe(network, plan, claim.resource, slot_of(plan, claim), rivals[0])
    count = 1
    for slot in slots_ahead(plan, claim):
        held = plan.reservations[slot]
        if held.start > time or count > claim.capacity:
            break
        if claim.capacity == 1:
            is_rival = barrier(network, claim, held).end_by <= time
        else:
            is_rival = takes_room(desk, claim, held, time, -NEVER)
            for known in rivals[:count]:
                is_rival &= plan.reservations[known.slot].key != held.key
        if is_rival:
            _describe(network, plan, claim.resource, slot, rivals[count])
            count += 1
    return count


@routine
def _describe(network: Network, plan: Plan, resource: int, slot: int, rival: Any) -> None:
    held = plan.reservations[slot]
    rival.slot, rival.train, rival.row = slot, held.train, held.start_event - held.train
    if held.partner != held.train:  # a vehicle's wait, which begins as the first train arrives
        facts = network.trains[held.train]
        for tie in network.ties[facts.first_tie : facts.stop_tie]:
            is_there = tie.hold != NOBODY and network.holds[tie.hold].resource == resource
            if is_there and tie_times(network, plan, tie)[0] == held.start:
                rival.train = tie.train
                rival.row = row_of_call(network, plan, tie.train, tie.call) + tie.at_exit
    rival.is_spared = held.is_firm or network.trains[rival.train].is_fixed
    if held.is_firm:
        rival.train = NOBODY


@inlined
def until_free(network: Network, plan: Plan, claim: Claim, rivals: Array, own: Any) -> int:
    """How much later its `own` reservation must begin, for one of the others to be gone."""
    held, free_at = plan.reservations[own.slot], NEVER
    wanted = Claim(
        claim.resource, 1, held.state, held.key, held.start, held.end, held.train, held.partner
    )
    for rival in rivals:
        other = plan.reservations[rival.slot]
        if rival.slot != own.slot:
            is_counted = claim.capacity > 1
            gone_at = other.end if is_counted else barrier(network, wanted, other).or_start_at
            free_at = min(free_at, gone_at)
    wait: int = free_at - held.start
    return wait
