"""From a frame to a command."""
