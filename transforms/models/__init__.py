"""Integer programs that choose one assignment for each train."""
