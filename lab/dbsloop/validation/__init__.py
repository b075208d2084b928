"""Checks of the product and of a rig: latency, and the papers' results."""
