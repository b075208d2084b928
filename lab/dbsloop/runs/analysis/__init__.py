"""Figures computed from a recorded run. They may look ahead in time; the controller may not."""
