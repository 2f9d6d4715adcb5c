"""The search for runs that wait. It knows trains as graphs of steps, and no format.

- `steps` is that description as frames. `network` and `ties` turn it into a board of `records`.
- `occupancy` keeps who holds what when, and `placing` puts a run there.
- `cheapest` finds one train's run through the time that others leave free.
- `knock_on` makes a first plan where trains are under way.
- `annealing` plans a few neighbours anew, and `retiming` lets the others make way or close up.
- `search` tells the story, and `runs` turns what it found into candidates.
"""
