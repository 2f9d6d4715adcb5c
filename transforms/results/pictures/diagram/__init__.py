"""The time-distance diagram along one train's path."""
