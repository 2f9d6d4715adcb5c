"""The search for runs that wait. It knows trains as graphs of steps, and no format.

- `steps` is that description as frames. `network` and `ties` turn it into the arrays of `records`,
  and `outlook` adds what a train alone could do from each step on.
- `occupancy` keeps who holds what when. `placing` puts a run there, and `changes` can take it back.
- `cheapest` finds one train's run through the time that others leave free, within its `windows`.
- `moves` plans a few `neighbours` anew, and `retiming` lets the others make way or close up.
- `search` tells the story, from the `beginning` through `annealing`.
- `pool` and `runs` turn what it found into candidates.
"""
