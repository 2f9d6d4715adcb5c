"""A package, so that its Prefect server, which is busy even when idle, ends with its tests."""
