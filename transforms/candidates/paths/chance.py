"""Random numbers that depend on the desk alone, and so not on which thread works at it."""

import numpy as np
from railcliques.transforms.candidates.paths.records import Desk
from railcliques.transforms.cliques.kernels import inlined


@inlined
def fraction(desk: Desk) -> float:
    """Between 0 and 1, both excluded, from Marsaglia's xorshift."""
    bits = np.uint64(desk.status[0].random)
    bits ^= bits << np.uint64(13)
    bits ^= bits >> np.uint64(7)
    bits ^= bits << np.uint64(17)
    desk.status[0].random = np.int64(bits)
    return (np.int64(bits >> np.uint64(12)) + 0.5) / 2.0**52


@inlined
def below(desk: Desk, count: int) -> int:
    return int(fraction(desk) * count)


@inlined
def on_a_log_scale(desk: Desk, low: float, high: float) -> float:
    value: float = low * (high / low) ** fraction(desk)
    return value


@inlined
def happens(desk: Desk, chance: float) -> bool:
    return fraction(desk) < chance
