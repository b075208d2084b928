"""Finds what is not the tissue in a signal, and takes it out: pops, lines and a heartbeat."""
