"""Decides, once a cycle, where the next kicks go and how strong they are.

It first probes around the cycle, from a very small charge up, until the response is clear. It then
pushes against the rhythm, a little to either side of the best phase in turn, so that it goes on
learning and can correct in both directions.
"""

import cmath
import random

from dbs_controller.strategies.self_tuning.response import Response

_FIRST_PROBE, _PROBE_GROWTH, _PROBE_TURN_RAD = 0.03, 1.8, 1.05
# A probe aims to change the amplitude by this share of the baseline's.
_GENTLE = 0.073
# Probing ends once the doubt is under this share of the effect.
_SURE = 0.95
# A cycle's kicks take off this share of the amplitude. What they take grows by _RAMP, up to _MOST.
_GAIN, _RAMP, _MOST = 0.465, 1.46, 0.14
_DITHER_RAD, _GAIN_DITHER, _CAUTION = 0.26, 0.11, 0.24
# After this many probes with no clear response it waits, and twice as long each time.
_MOST_PROBES, _FIRST_WAIT = 30, 200
# Near the noise, kicks follow the noise, and seem to do less than they do. So nothing is learnt
# below the first amplitude, and the effect counts as at least a share of its size above the second.
_LEARNING, _CLEAR, _ANCHOR = 0.03, 0.07, 0.7
# A rest ends at this amplitude. After a long one, the next begins almost at once.
_WOKEN, _LONG_REST, _BRIEF_WORK = 0.07, 30, 4


class Tuner:
    def __init__(self, noise: float, rest_every: float) -> None:
        self.response = Response(noise)
        self.aim_rad = 0.0
        self.probing = True
        self._noise, self._rest_every = noise, rest_every
        self._random = random.Random(0)
        self._cycles = self._probes = self._idle = 0
        self._wait = _FIRST_WAIT
        self._probe = self._gain = self._most = 0.0
        self._anchor, self._until_rest = 0.0, rest_every
        self._rested: int | None = None

    def charge(self, amplitude: float) -> float:
        """For a kick now, as a share of the largest."""
        if self._idle or self._rested is not None:
            return 0.0
        if self.probing:
            return self._probe
        return min(1.0, self._gain * min(amplitude, self._most / _GAIN))

    def next_cycle(self, before: float, amplitude: float, kick: complex) -> None:
        if self._idle:
            self._idle -= 1
            return
        response = self.response
        if self.probing or max(before, amplitude) > _LEARNING:
            response.learn(before, amplitude - before, kick)
        size = abs(response.effect)
        self._cycles += 1
        if self.probing:
            felt = size * self._probe > 0.7 * _GENTLE or self._probe == 1
            self.probing, self._most = not (felt and response.doubt < _SURE * size), _GENTLE * _RAMP
        else:
            self.probing = response.doubt > 2 * size
            # A rhythm that grows past its baseline is being pushed at the wrong phase.
            self._most = min(_MOST, self._most * _RAMP) if amplitude < 1.03 else _GENTLE
        if self.probing:
            self._next_probe(size)
            return
        self._probes = 0
        self.aim_rad = cmath.phase(-response.effect) + _DITHER_RAD * (-1) ** (self._cycles // 2)
        dither = 1 + _GAIN_DITHER * self._random.uniform(-1, 1)
        size += _CAUTION * response.doubt
        if amplitude > _CLEAR:
            self._anchor += (size - self._anchor) / (3 if self._anchor else 1)
        self._gain = _GAIN * dither / max(size, _ANCHOR * self._anchor)
        self._consider_rest(amplitude)

    def _next_probe(self, size: float) -> None:
        self._rested = None
        self.aim_rad += _PROBE_TURN_RAD
        grown = min(1.0, self._probe * _PROBE_GROWTH, _GENTLE / (size + 1e-9))
        self._probe = max(_FIRST_PROBE, grown)
        self._probes += 1
        if self._probes > _MOST_PROBES:
            self._idle, self._wait = self._wait, 2 * self._wait
            self.response, self._probe, self._probes = Response(self._noise), 0.0, 0

    def _consider_rest(self, amplitude: float) -> None:
        """Only stopping shows whether the rhythm would still come back."""
        if self._rested is not None:
            self._rested += 1
            if amplitude > _WOKEN:
                self._until_rest = _BRIEF_WORK if self._rested > _LONG_REST else self._rest_every
                self._rested = None
        elif amplitude < _WOKEN:
            self._until_rest -= 1
            if self._until_rest <= 0:
                self._rested = 0
