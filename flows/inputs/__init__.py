"""The inputs of a run: which files they are, whether they are ready, and what they hold."""
