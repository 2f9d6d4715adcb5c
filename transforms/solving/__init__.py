"""The integer program and its solution. Start at `solve.py`; only `highs.py` talks to HiGHS."""
