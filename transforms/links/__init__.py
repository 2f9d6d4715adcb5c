"""Turns, joins, divides and connections, from the plan to their constraints.

- `blocks`, `planned`, `couplings` and `cut` find the links between the plan's visits.
- `stands` and `vehicles` find the holds that are one vehicle's. A *hold* is what one train would
  block if it ran alone.
- `claims`, `handover`, `orders` and `waits` say all that as "at most one of these". What plain
  allocations cannot say goes to `auxiliary` resources.
- `selected` judges the links of a selection.
"""
