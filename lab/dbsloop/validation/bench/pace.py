"""What every echo shares."""

import sys

PERIOD_S = 1e-3
WARM_UP_FRAMES = 100
TIMES_FILE = "times.npy"
ECHO_COMMAND = (sys.executable, "-P", "-m", "dbsloop.validation.bench.echoes")
