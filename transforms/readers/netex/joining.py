"""Join the data set of a file that was read apart to that of the files before it.

The result is what reading them in turn gives. That is certain only where the later file adds to the
earlier ones or repeats them, so `can_join` refuses one that contradicts them.
"""

from collections import defaultdict
from typing import Any

from railcliques.transforms.readers.netex.dataset import Dataset, Spot, Table


def can_join(whole: Dataset, later: Dataset) -> bool:
    return all(_agree(part, vars(later)[name]) for name, part in vars(whole).items())


def join(whole: Dataset, later: Dataset) -> None:
    for name, part in vars(whole).items():
        _extend(part, vars(later)[name])


def _agree(earlier: Any, later: Any) -> bool:
    if isinstance(earlier, Table):
        repeated = earlier.spots.keys() & later.spots.keys()
        is_sound = not any(
            own_id in earlier.errors or own_id in later.errors for own_id in repeated
        )
        return is_sound and _agree(earlier.values, later.values)
    if isinstance(earlier, defaultdict | list | set):  # these only collect
        return True
    return all(
        earlier[key] == later[key] or isinstance(later[key], Spot)  # the first spot counts
        for key in earlier.keys() & later.keys()
    )


def _extend(earlier: Any, later: Any, *, first_counts: bool = False) -> None:
    """Of two equal values the same one must stay as in turn, since they may be spelt otherwise."""
    if isinstance(earlier, Table):
        for part in ("values", "spots", "errors"):
            _extend(getattr(earlier, part), getattr(later, part), first_counts=True)
    elif isinstance(earlier, defaultdict):
        for key, collected in later.items():
            _extend(earlier[key], collected)
    elif isinstance(earlier, list):
        earlier += later
    elif isinstance(earlier, set):
        earlier |= later
    else:
        repeated = earlier.keys() & later.keys()
        firsts = {k: earlier[k] for k in repeated if first_counts or isinstance(earlier[k], Spot)}
        earlier |= later
        earlier |= firsts
