"""The command line. `main.py` dispatches, and each command returns its `Answer`."""
