"""A run's folder as a file to replay."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dbs_plant.files.signal_file import SignalFile, Trace
from dbsloop.runs.recording.reader import read_run


def open_run(folder: Path) -> SignalFile:
    run = read_run(folder, 0)

    def load(picks: Sequence[int]) -> list[Trace]:
        rows = np.concatenate([part.samples[:, picks] for _, part in run.parts()]).T
        return [
            Trace(row, run.rate_hz, unit=run.units[pick])
            for row, pick in zip(rows, picks, strict=True)
        ]

    return SignalFile(run.channels, load)
