"""Oscillators on a graph."""
