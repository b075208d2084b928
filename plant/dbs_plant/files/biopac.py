"""BIOPAC's AcqKnowledge files, through bioread."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dbs_plant.files.signal_file import SignalFile, Trace, distinct, library


def open_biopac(path: Path) -> SignalFile:
    with library("bioread", "BIOPAC") as bioread:
        names = [each.name for each in bioread.read_headers(str(path)).channels]

    def load(picks: Sequence[int]) -> list[Trace]:
        with library("bioread", "BIOPAC") as bioread:
            channels = bioread.read(str(path), list(picks)).channels
            return [
                Trace(np.array(each.data, float), each.samples_per_second, unit=each.units)
                for each in (channels[pick] for pick in picks)
            ]

    return SignalFile(distinct(names), load)
