"""The integer program: its formulations and its solution. Only `highs.py` talks to HiGHS."""
