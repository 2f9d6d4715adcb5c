"""From calls to allocations: what a train holds, and when. Start at `allocate.py`."""
