"""Other people's recordings, which are kept beside the checkout and not in it."""

import numpy as np
import pytest

from dbs_plant.files import read_signal


@pytest.mark.parametrize(
    ("pattern", "options", "rate_hz", "samples"),
    [
        ("gripforce/*.vhdr", {"channel": "LFP_RIGHT_1", "reference": "LFP_RIGHT_2"}, 1000, 19001),
        ("motor-cortex-beta.npy", {"rate_hz": 1000}, 1000, 10000),
        ("dbs-on.npy", {"channel": 1, "rate_hz": 1000}, 1000, 60001),
        ("eeg-alpha.edf", {"channel": "EEG O2"}, 500, 91000),
        ("finger-tremor.txt", {"rate_hz": 100}, 100, None),
        ("percept-format-sample.json", {"channel": "ONE_THREE_LEFT #2"}, 250, 3900),
    ],
)
def test_it_opens(recordings, pattern, options, rate_hz, samples):
    path = next(recordings.glob(pattern), None)
    if path is None:
        pytest.skip(f"{pattern} is not in {recordings}")
    signal = read_signal(path, **options)
    assert signal.rate_hz == rate_hz
    assert signal.values.shape == (samples or np.loadtxt(path).size,)
    assert np.isfinite(signal.values).all()
