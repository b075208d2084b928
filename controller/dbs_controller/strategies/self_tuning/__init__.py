"""A controller that is told neither the vulnerable phase, nor the frequency, nor the scale.

Its constants were chosen by a search over simulated populations, on seeds from 1000 up.
"""
