"""A run once it is recorded: reading, analysing, reporting and exporting it."""
