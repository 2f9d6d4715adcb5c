"""The search for the best selection, on arrays alone. `threads.py` tells the story.

Selections are ranked by three things in turn: trains that are missing though they must run, trains
that are dropped, and cost.
"""
