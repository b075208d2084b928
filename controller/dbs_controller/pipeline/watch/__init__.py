"""Whether the signal has a rhythm at all."""
