"""A trusted plan: two trains may overlap on a resource as much as planned, and no more.

`excuses` finds what the plan does, and judges a selection by it. `bounds` holds the model to it.
"""
