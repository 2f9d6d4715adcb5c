"""A selection as GTFS: the source feed `amended`, or where there is none, a feed `rebuilt`."""
