"""A trusted plan: two trains may overlap on a resource as much as planned, and no more.

- `excuses` finds what the plan does, and judges a selection by it.
- `pairs` takes one train of each such pair off the resource, and gives it an auxiliary resource
  with each train nearby.
- `windows` bounds the overlaps with a vehicle's wait, whose end depends on a further train.
"""
