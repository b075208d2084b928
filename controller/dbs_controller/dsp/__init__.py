"""Signal processing that the stages, the estimators, the strategies and the analysis share."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]

TINY = 1e-300
"""Added to a divisor, it keeps a flat signal from giving 0 / 0 and changes nothing else."""
HOP_S = 0.1
"""The time between two analyses of the recent signal."""
