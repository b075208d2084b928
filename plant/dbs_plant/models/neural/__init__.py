"""Neurons and neural masses, of any `equations`."""
