"""What a cell says: a number in its decimal mark, a date, a position or a name."""
