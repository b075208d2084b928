"""Many oscillators that are coupled through their mean field."""
