"""Whether a rig is ready, found with no current."""
