"""From constraints to maximal cliques of the whole conflict graph. Start at `growing.py`."""
