"""What a train alone could do: how soon it can reach each step, and what the rest must cost."""

from railcliques.transforms.candidates.paths.records import NEVER, Network
from railcliques.transforms.cliques.kernels import entry, routine
from railcliques.transforms.core.arrays import Array

_Bound = tuple[float, float, int]
"""`(cost, rate, due)` stands for `cost + rate * max(0, t - due)`."""


@entry
def look_ahead(network: Network, most_late: Array) -> None:
    """Fill in each step's outlook, and let it be entered at most `most_late[step]` too late."""
    steps = network.steps
    for at in range(len(steps)):
        steps[at].soonest = steps[at].earliest_entry if steps[at].is_first else NEVER
    for at in range(len(steps)):
        here = steps[at]
        here.latest_entry = min(here.latest_entry, here.soonest + most_late[at])
        ready = max(here.soonest + here.least, here.earliest_exit)
        for way in range(here.first_next, here.stop_next):
            following = steps[network.next_steps[way]]
            following.soonest = min(following.soonest, max(ready, following.earliest_entry))
            following.depth = max(following.depth, here.depth + 1)
    for at in range(len(steps) - 1, -1, -1):
        here = steps[at]
        bound = _with_prices(network, at, True, _least_of_next(network, at))
        cost, rate, due = _no_sooner(bound, here.earliest_exit)
        bound = _with_prices(network, at, False, (cost + here.cost, rate, due - here.least))
        here.rest_cost, here.rest_rate, here.due = _no_sooner(bound, here.soonest)


@routine
def _least_of_next(network: Network, at: int) -> _Bound:
    """A bound that lies below those of all the next steps."""
    here, steps = network.steps[at], network.steps
    cost, rate, due = 0.0, 0.0, -NEVER
    for way in range(here.first_next, here.stop_next):
        following, is_first = steps[network.next_steps[way]], way == here.first_next
        cost = following.rest_cost if is_first else min(cost, following.rest_cost)
        rate = following.rest_rate if is_first else min(rate, following.rest_rate)
    for way in range(here.first_next, here.stop_next if rate else here.first_next):
        following = steps[network.next_steps[way]]
        head_start = min((following.rest_cost - cost) / rate + 1e-3, NEVER / 4)
        due = max(due, following.due - int(head_start))
    return cost, rate, due


@routine
def _with_prices(network: Network, at: int, at_exit: bool, bound: _Bound) -> _Bound:
    here = network.steps[at]
    cost, rate, due = bound
    for row in range(here.first_price, here.stop_price):
        price = network.prices[row]
        if price.at_exit != at_exit:
            continue
        if here.soonest >= price.after:
            cost += price.jump
        if price.rate:
            due = max(due, price.after) if rate else price.after
            rate += price.rate
    return cost, rate, due


@routine
def _no_sooner(bound: _Bound, time: int) -> _Bound:
    cost, rate, due = bound
    return cost + rate * max(0, time - due), rate, max(due, time)
