"""DISPLIB's train dispatching problems, alone or with a solution."""
