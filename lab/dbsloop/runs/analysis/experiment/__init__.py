"""What a block experiment shows.

blocks        each block's figures, from the measured rhythm
statistics    the response curves, the test of phase, and each condition against no stimulation
answer        the same in a sentence
confirmation  the config of the run that should follow
"""
