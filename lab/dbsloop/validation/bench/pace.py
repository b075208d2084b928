"""What every echo shares."""

PERIOD_S = 1e-3
WARM_UP_FRAMES = 100
TIMES_FILE = "times.npy"
