"""The output folder: runs, the pointer to the latest, and work in progress."""
