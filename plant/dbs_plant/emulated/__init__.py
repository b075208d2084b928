"""The emulated implant, between a model and the core."""
