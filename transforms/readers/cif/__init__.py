"""CIF, the timetable format of Great Britain."""
