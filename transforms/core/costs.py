"""Costs for people: without the noise of their sums, and with the digits that tell them apart."""

import math
from collections.abc import Iterable

_SURE_DIGITS, _FEWEST_DIGITS = 15, 4


def total_cost(costs: Iterable[float]) -> float:
    return tidy(math.fsum(costs))


def tidy(cost: float) -> float:
    return (cost if float(cost).is_integer() else float(f"{cost:.{_SURE_DIGITS}g}")) + 0.0


def format_costs(*costs: float) -> list[str]:
    """Rounded to hundredths, and with more digits where two would look alike."""
    for more_digits in range(20):
        texts = [_rounded(cost, more_digits) for cost in costs]
        if len(set(texts)) == len(set(costs)):
            break
    return texts


def _rounded(cost: float, more_digits: int) -> str:
    """A cost below a hundredth keeps its first few digits."""
    if 0 < abs(cost) < 0.01:
        return f"{cost:.{_FEWEST_DIGITS + more_digits}g}"
    return f"{cost:.{2 + more_digits}f}".rstrip("0").rstrip(".")


def format_cost(cost: float) -> str:
    return format_costs(cost)[0]
