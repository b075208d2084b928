"""A controller that is told nothing of the tissue: it learns the response to its own pulses.

strategy   from frames to bins, and from a tuner's choices to pulses
tuner      when to probe, suppress, rest, back off or give up
probes     the random stimuli that it learns from
trim       a correction by trial, for steady rhythms that its stimuli can only dent
guards     whether the rhythm is worse than it was, and whether the tissue has changed
learner    refits between frames
plan       from the posterior to the best pulse for any recent history
posterior  the response that the history implies, and how sure that is
history    the signal and the charge, bin by bin
forms      the pulses that a device can play
grid       the bins
findings   what has been learnt, in the units of the report
"""
