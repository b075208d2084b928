"""Read one signal from a recording on disk."""
