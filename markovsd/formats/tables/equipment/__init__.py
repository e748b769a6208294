"""Equipment lists: a row for each kind of unit, read as a system."""
