"""What one channel holds: its faults, its steady lines and its rhythms."""

import math
from typing import Any, NamedTuple

import numpy as np

from dbs_controller.deferred import Deferred
from dbs_controller.estimators.rhythm import decimation
from dbs_controller.pipeline.dirt.lines import is_among, is_mains
from dbs_controller.pipeline.dirt.pops import popped
from dbs_controller.pipeline.dirt.survey import survey as find_dirt
from dbsloop.runs.analysis.filters import welch
from dbsloop.runs.analysis.measured import stretches_of
from dbsloop.runs.recording.data import Array

_BAND_HZ, _HIGHEST = (2.5, 100.0), 0.45  # the second as a share of the rate
# A channel is flat, railed or missing if it is so for this share of the time, in runs this long.
_MOSTLY, _RAILED, _RUN_S = 0.5, 0.01, 0.02
_FLAT_S = 0.25  # a longer run is named
# Lines, a heartbeat and rhythms are sought in at most so many parts, of about this length.
_MOST_PARTS, _PART_S, _SEGMENT_S = 6, 20.0, 1.0
# A peak's band reaches this share of its frequency to each side. It stands this many standard
# errors above the background, which is fitted without what is this factor above it.
_HALF_BAND, _CLEAR, _PEAK, _FITS = 0.15, 5.0, 2.0, 4
# It also has at least this many times the background's power, which is not exactly a power law.
_LEAST_RATIO = 1.6
_HUM_SKIRT_HZ, _HUM_SKIRT_RATIO = 8.0, 4.0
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

    group = decimation(rate_hz, _BAND_HZ[1])
    levels, rate_hz = (
        values[: len(values) // group * group].reshape(-1, group).mean(axis=1),
        rate_hz / group,
    )
    if known.sum() < 2 * _SEGMENT_S * rate_hz * group:
        return found
    parts = np.array_split(levels, math.ceil(len(levels) / rate_hz / _PART_S))
    parts = [parts[i] for i in np.unique(np.linspace(0, len(parts) - 1, _MOST_PARTS).astype(int))]
    band_hz = _BAND_HZ[0], rate_hz / 2
    dirts = [Deferred(find_dirt(each, rate_hz, band_hz), 0).result() for each in parts]
    signal = np.cumsum(np.concatenate([each.differences[each.trusted(rate_hz)] for each in dirts]))
    lines: list[Peak] = []
    for line, _ in (one for each in dirts for one in each.lines):
        if not is_among(line.frequency_hz, [each.frequency_hz for each in lines]):
            lines.append(Peak(line.frequency_hz, abs(line.size)))
    hums = [each for each in lines if is_mains(each.frequency_hz, rate_hz)]
    beats = [60 / each.heartbeat.interval_s for each in dirts if each.heartbeat]
    if not beats:
        spoilt = popped(np.nan_to_num(np.diff(levels)), rate_hz)
        found = found._replace(pops=len(stretches_of(spoilt)))
    return found._replace(
        pops=found.pops or sum(each.pops for each in dirts),
        heartbeats_a_minute=float(np.median(beats)) if beats else None,
        hum=hums[0] if hums else None,
        lines=tuple(each for each in lines if each not in hums)[:_MOST_RHYTHMS],
        rhythms=_rhythms(signal, rate_hz, lines) if len(signal) > _SEGMENT_S * rate_hz else (),
    )


def _rhythms(signal: Array, rate_hz: float, lines: list[Peak]) -> tuple[Peak, ...]:
    length = round(_SEGMENT_S * rate_hz)
    hz, power = welch(np.diff(signal), rate_hz, length)
    used = (hz >= _BAND_HZ[0] / 2) & (hz <= min(_BAND_HZ[1], _HIGHEST * rate_hz)) & (power > 0)
    for line in lines:
        used &= np.abs(hz - line.frequency_hz) > 2.5 / _SEGMENT_S
    hz, power = hz[used], power[used] / (2 * np.sin(np.pi * hz[used] / rate_hz)) ** 2
    if len(hz) < 8:
        return ()
    below = np.ones(len(hz), bool)
    for _ in range(_FITS):  # a parabola, as amplifiers bend the spectrum at its ends
        fit = np.polyfit(np.log(hz[below]), np.log(power[below]), 2, w=hz[below] ** -0.5)
        ratio = power / np.exp(np.polyval(fit, np.log(hz)))
        below = ratio < max(_PEAK, np.median(ratio))
    bands = np.abs(hz - hz[:, None]) <= np.maximum(_HALF_BAND * hz, 1 / _SEGMENT_S)[:, None]
    means = bands @ ratio / bands.sum(axis=1)
    scores = (means - 1) * np.sqrt(bands.sum(axis=1) * len(signal) / length / 2)
    # Another peak's skirt, or a bend that the fit missed, does not fall away to both sides.
    apart_hz = 2 * np.maximum(_HALF_BAND * hz, 1 / _SEGMENT_S)
    beside = [np.interp(hz + side * apart_hz, hz, means, 1, 1) for side in (-1, 1)]
    plain = (means < _LEAST_RATIO) | (means < math.sqrt(_LEAST_RATIO) * np.maximum(*beside))
    scores[(hz < _BAND_HZ[0]) | plain] = 0
    for line in lines:  # a hum swells and fades with every movement, which gives it wide skirts
        wide = (
            is_mains(line.frequency_hz, rate_hz) and np.abs(hz - line.frequency_hz) < _HUM_SKIRT_HZ
        )
        scores[np.broadcast_to(wide, hz.shape) & (means < _HUM_SKIRT_RATIO)] = 0
    found: list[Peak] = []
    while scores.max() > _CLEAR and len(found) < _MOST_RHYTHMS:
        band = bands[top := scores.argmax()]
        excess = np.maximum(power[band] * (1 - 1 / ratio[band]), 0)
        centre_hz = float(np.average(hz[band], weights=excess**2))
        found.append(Peak(centre_hz, math.sqrt(2 * excess.sum() / _SEGMENT_S), float(means[top])))
        scores[bands[band].any(axis=0)] = 0
    return tuple(sorted(found, key=lambda each: -(each.ratio or 0)))
