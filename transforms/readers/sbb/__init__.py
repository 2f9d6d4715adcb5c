"""SBB challenge files: an instance with its solutions, or alone for its best routes."""
