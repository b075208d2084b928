"""Strategies on every kind of tissue, beside the usual alternatives."""
