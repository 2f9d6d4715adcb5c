"""The Allocation Schema and the run report."""
