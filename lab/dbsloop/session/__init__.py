"""A run while it goes on: its processes, its recorder, and a hand on it."""
