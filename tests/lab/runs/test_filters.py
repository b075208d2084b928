import numpy as np
import pytest
from scipy import signal

from dbsloop.runs.analysis import filters

NOISE = 5 + np.random.default_rng(0).standard_normal(3001)


@pytest.mark.parametrize("length", [1, 2, 9, 3001])
@pytest.mark.parametrize("band", [(0.0005, 0.0008), (0.015, 0.025), (0.3, 0.499)])
def test_the_band_pass_is_scipys(length, band):
    sections = signal.butter(2, band, "bandpass", fs=1, output="sos")
    expected = signal.sosfiltfilt(sections, NOISE[:length], padlen=min(15, length - 1))
    np.testing.assert_allclose(filters.band_pass(NOISE[:length], *band), expected, atol=1e-9)


@pytest.mark.parametrize("length", [1, 2, 255, 256, 3001])
def test_the_spectrum_is_scipys(length):
    expected = signal.welch(NOISE, 250, nperseg=length)
    np.testing.assert_allclose(filters.welch(NOISE, 250, length), expected, atol=1e-15)
