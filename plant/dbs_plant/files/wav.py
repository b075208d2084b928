"""WAV, as sound cards and some amplifiers record."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dbs_plant.files.signal_file import SignalFile, Trace, library


def open_wav(path: Path) -> SignalFile:
    with library("scipy.io.wavfile", "WAV") as wavfile:
        try:
            rate_hz, data = wavfile.read(path, mmap=True)
        except ValueError:  # samples of three bytes cannot be mapped
            rate_hz, data = wavfile.read(path)
    data = data[:, None] if data.ndim == 1 else data

    def load(picks: Sequence[int]) -> list[Trace]:
        return [Trace(data[:, pick].astype(np.float64), float(rate_hz)) for pick in picks]

    return SignalFile([f"channel {i}" for i in range(data.shape[1])], load)
