"""A self-tuning regulator: it identifies the tissue's response to its pulses, and controls by it.

strategy          decimates frames into bins, and turns the tuner's choices into pulses
tuner             the state machine that probes, suppresses, rests, backs off or gives up
probes            the random excitation for system identification
extremum_seeking  a model-free correction of the control law, for limit cycles
detectors         CUSUM detectors of harm and of a changed response, and a test for artifacts
learner           refits the model and the control law between frames
control_law       the predictive control law
arx               the Bayesian fit of the ARX model
history           the high-passed signal and charge in each bin
forms             the stimulus waveforms that a device can play
grid              the bins, which are the model's time steps
findings          the identified response, in the units of the report
"""
