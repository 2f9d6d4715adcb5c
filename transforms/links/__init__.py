"""Turns, joins, divides and connections, from the plan to their constraints.

- `blocks`, `planned`, `couplings` and `copies` find the links between the plan's visits.
- `stands` and `vehicles` find the holds that are one vehicle's. A *hold* is what one train would
  block if it ran alone.
- `claims` and `waits` say all that as "at most one of these". What plain allocations cannot say
  goes to `auxiliary` resources, for the holds that come `nearby`.
- `selected` has the order of linked trains, and judges the links of a selection.
"""
