"""What one channel holds: its faults, its steady lines and its rhythms."""

import math
from typing import Any, NamedTuple

import numpy as np

from dbs_controller.deferred import complete
from dbs_controller.dsp.decimation import decimate, decimation_factor
from dbs_controller.dsp.peaks import FEWEST_SAMPLES, USUAL_BAND_HZ
from dbs_controller.dsp.spectrum import is_mains, welch
from dbs_controller.rhythm import Found, find_rhythms, overlap
from dbs_controller.stages.line_noise.fit import find_lines, is_among
from dbs_controller.stages.outliers import find_transients
from dbs_controller.stages.window import Window
from dbsloop.runs.analysis.cleaned import without_artifacts
from dbsloop.runs.analysis.measured import stretches_of
from dbsloop.runs.recording.data import Array

_BAND_HZ = (0.5, 100.0)
# A channel is flat, railed or missing if it is so for this share of the time, in runs this long.
_MOSTLY, _RAILED, _RUN_S = 0.5, 0.01, 0.02
_FLAT_S = 0.25  # a longer run is named
# Lines, a heartbeat and rhythms are sought in at most so many parts, of about this length.
_MOST_PARTS, _PART_S, _SEGMENT_S = 6, 20.0, 1.0
# A rhythm's size is that of this share of its frequency to each side.
_HALF_BAND = 0.15
_MOST_RHYTHMS = 3


class Peak(NamedTuple):
    frequency_hz: float
    amplitude: float
    ratio: float | None = None
    """A rhythm's power over the background's, in its band."""


class Survey(NamedTuple):
    fault: str
    """`missing`, `flat`, `railed`, `counter` or nothing."""
    missing_share: float = 0.0
    gaps: int = 0
    pops: int = 0
    hum: Peak | None = None
    lines: tuple[Peak, ...] = ()
    """Steady ones other than the mains: a stimulator's, or a test tone."""
    rhythms: tuple[Peak, ...] = ()
    """The strongest first."""
    heartbeats_a_minute: float | None = None
    flat_share: float = 0.0

    def figures(self) -> dict[str, Any]:
        peaks = {
            key: [each._asdict() for each in getattr(self, key)] for key in ("lines", "rhythms")
        }
        return self._asdict() | peaks | {"hum": self.hum and self.hum._asdict()}

    def artifacts(self) -> str:
        found = [self.fault] if self.fault else []
        if self.gaps and self.fault != "missing":
            found.append(f"{self.gaps} gap{'s' * (self.gaps > 1)} ({self.missing_share:.1%})")
        found += [f"{self.pops} pop{'s' * (self.pops > 1)}"] if self.pops else []
        found += [f"a heartbeat ({beats:.0f}/min)"] if (beats := self.heartbeats_a_minute) else []
        found += [f"flat for {self.flat_share:.0%}"] if self.flat_share >= _RAILED else []
        found += [f"hum at {self.hum.frequency_hz:.0f} Hz"] if self.hum else []
        found += [f"a steady line at {each.frequency_hz:.3g} Hz" for each in self.lines]
        return ", ".join(found)

    @property
    def merit(self) -> float:
        """For choosing a channel. It is 0 with no rhythm, or with a fault."""
        return (self.rhythms[0].ratio or 0) if self.rhythms and not self.fault else 0

    def rhythms_in_words(self) -> str:
        words = (f"{each.frequency_hz:.3g} Hz (×{each.ratio:.3g})" for each in self.rhythms)
        return ", ".join(words)


def survey(values: Array, rate_hz: float) -> Survey:
    known = np.isfinite(values)
    if not len(values):
        return Survey("missing")
    found = Survey("", 1 - float(known.mean()), len(stretches_of(~known)))
    if found.missing_share > _MOSTLY:
        return found._replace(fault="missing")
    runs = stretches_of(np.diff(values) == 0)
    runs = runs[np.diff(runs)[:, 0] >= max(3, _RUN_S * rate_hz)]
    lengths, levels = np.diff(runs)[:, 0], values[runs[:, 0]]
    if lengths.sum() > _MOSTLY * known.sum():
        return found._replace(fault="flat")
    found = found._replace(
        flat_share=float(lengths[lengths > _FLAT_S * rate_hz].sum() / len(values))
    )
    at_an_end = (levels == np.nanmax(values)) | (levels == np.nanmin(values))
    found = found._replace(fault="railed" * bool(lengths[at_an_end].sum() > _RAILED * known.sum()))

    factor = decimation_factor(rate_hz, _BAND_HZ[1])
    if known.sum() < 2 * _SEGMENT_S * rate_hz:
        return found
    samples, rate_hz = decimate(values, factor), rate_hz / factor
    parts = np.array_split(samples, math.ceil(len(samples) / rate_hz / _PART_S))
    lines, beats, windows = list[Peak](), [], []
    for index in np.unique(np.linspace(0, len(parts) - 1, _MOST_PARTS).astype(int)):
        window = Window.of(parts[index], rate_hz)
        window, steady = complete(find_lines(window, (USUAL_BAND_HZ[0] * 0.8, rate_hz / 2)))
        for line, amplitude, _ in steady:
            if not is_among(line.frequency_hz, [each.frequency_hz for each in lines]):
                lines.append(Peak(line.frequency_hz, amplitude))
        window, ecg = without_artifacts(window, steady)
        beats += [60 / ecg.interval_s] if ecg else []
        windows.append(window)
    signal = np.cumsum(np.concatenate([each.trusted for each in windows]))
    mains = [each for each in lines if is_mains(each.frequency_hz, rate_hz)]
    pops = sum(each.transients for each in windows)
    if not beats:  # the parts may not cover the whole
        marked = find_transients(np.nan_to_num(np.diff(samples)), rate_hz)
        pops = len(stretches_of(marked)) or pops
    return found._replace(
        pops=pops,
        heartbeats_a_minute=float(np.median(beats)) if beats else None,
        hum=mains[0] if mains else None,
        lines=tuple(each for each in lines if each not in mains)[:_MOST_RHYTHMS],
        rhythms=_rhythms(signal, rate_hz, lines) if len(signal) > _SEGMENT_S * rate_hz else (),
    )


def searched_hz(rate_hz: float, duration_s: float) -> tuple[float, float]:
    """The band in which rhythms are sought. The slowest needs twenty cycles."""
    lowest_hz = min(USUAL_BAND_HZ[0], max(_BAND_HZ[0], 20 / (duration_s or 1)))
    return lowest_hz, min(_BAND_HZ[1], rate_hz / FEWEST_SAMPLES)


def _rhythms(signal: Array, rate_hz: float, lines: list[Peak]) -> tuple[Peak, ...]:
    """Use the controller's own detector, first on the band that a run would search."""
    lowest_hz, highest_hz = searched_hz(rate_hz, len(signal) / rate_hz)
    found: list[Found] = []
    for band_hz in USUAL_BAND_HZ, (USUAL_BAND_HZ[1], highest_hz), (lowest_hz, USUAL_BAND_HZ[0]):
        for each in complete(find_rhythms(signal, rate_hz, band_hz)):
            left_by_line = any(abs(each.frequency_hz - e.frequency_hz) < 1 for e in lines)
            if not (left_by_line or any(overlap(each.frequency_hz, e.frequency_hz) for e in found)):
                found.append(each)
    peaks = []
    for centre_hz, background, _, ratio in sorted(found, key=lambda e: -e.ratio)[:_MOST_RHYTHMS]:
        length = min(len(signal), round(rate_hz * max(_SEGMENT_S, 6 / centre_hz)))
        hz, power, _ = complete(welch(signal, rate_hz, length))
        excess = power[np.abs(hz - centre_hz) <= max(_HALF_BAND * centre_hz, hz[1])] - background
        peaks.append(Peak(centre_hz, math.sqrt(2 * max(0, excess.sum()) * hz[1]), ratio))
    return tuple(peaks)
