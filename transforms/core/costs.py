"""Costs for people: without the noise of their sums, and with the digits that tell them apart."""

import math
from collections.abc import Iterable

_SURE_DIGITS, _USUAL_DIGITS = 15, 10


def total_cost(costs: Iterable[float]) -> float:
    return tidy(math.fsum(costs))


def tidy(cost: float) -> float:
    return (cost if float(cost).is_integer() else float(f"{cost:.{_SURE_DIGITS}g}")) + 0.0


def format_costs(*costs: float) -> list[str]:
    """All digits before the point, and more of those after it where two would look alike."""
    whole_digits = max(len(f"{abs(cost):.0f}") for cost in costs)
    texts: list[str] = []
    for digits in range(max(_USUAL_DIGITS, min(whole_digits + 2, _SURE_DIGITS), whole_digits), 25):
        texts = [f"{cost:.{digits}g}" for cost in costs]
        if len(set(texts)) == len(set(costs)):
            break
    return texts or [*map(repr, costs)]


def format_cost(cost: float) -> str:
    return format_costs(cost)[0]
