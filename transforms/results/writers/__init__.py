"""A solved timetable in the formats that other systems read."""
