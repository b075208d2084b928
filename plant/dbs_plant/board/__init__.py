"""A real board, between its drivers and the core."""
