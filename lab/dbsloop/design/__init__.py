"""Offline design of stimuli: from a model or a measured response curve to a stimulus table."""
