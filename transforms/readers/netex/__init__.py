"""NeTEx timetables, in the Nordic, Italian and European profiles."""
