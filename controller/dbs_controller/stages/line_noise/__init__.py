"""Finds, tracks and subtracts line noise: the mains, and the lines of another stimulator."""
