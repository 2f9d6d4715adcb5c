"""Is there room for one more train? `paths.py` answers, for a `template` of one that runs."""
