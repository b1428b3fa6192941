"""What travels along flow paths."""
