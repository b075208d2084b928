"""Steps a few firing rates that drive each other after delays, by Heun's method."""

import math

from dbs_plant.compile import inlined, kernel
from dbs_plant.models.base import Array

# The columns of the table of populations, and of the table of links.
TIME_CONSTANT, BIAS, CEILING, ODDS, STEEPNESS, NOISE, INPUT = range(7)
TARGET, SOURCE, WEIGHT, DELAY = range(4)


@inlined
def _back(ring: Array, column: int, step: int, delay: float) -> float:
    """Return the value `delay` steps before `step`, by linear interpolation in the ring buffer."""
    whole = int(delay)
    newer = ring[(step - whole) % len(ring), column]
    older = ring[(step - whole - 1) % len(ring), column]
    return float(newer + (delay - whole) * (older - newer))


@inlined
def _slope(populations: Array, links: Array, ring: Array, step: int, index: int) -> float:
    drive = populations[index, BIAS]
    for link in range(len(links)):
        if links[link, TARGET] == index:
            source = int(links[link, SOURCE])
            drive += links[link, WEIGHT] * _back(ring, source, step, links[link, DELAY])
    if populations[index, CEILING] > 0:
        odds = populations[index, ODDS] * math.exp(-populations[index, STEEPNESS] * drive)
        drive = populations[index, CEILING] / (1 + odds)
    return float((drive - ring[step % len(ring), index]) / populations[index, TIME_CONSTANT])


@kernel
def advance(
    populations: Array,
    links: Array,
    ring: Array,
    step: int,
    input_delay: float,
    charges: Array,
    normal: Array,
    out: Array,
) -> None:
    """Time is in steps. `ring` has a row for each recent step: the rates, and then the charge.

    `out` gets the rates at the end of each of as many equal parts of `charges` as it has rows.
    """
    count, every = len(populations), len(charges) // len(out)
    for row in range(len(charges)):
        now, then = (step + row) % len(ring), (step + row + 1) % len(ring)
        ring[now, count] = charges[row]
        felt = _back(ring, count, step + row, input_delay)
        for index in range(count):
            slope = _slope(populations, links, ring, step + row, index)
            push = populations[index, NOISE] * normal[row, index] + populations[index, INPUT] * felt
            ring[then, index] = ring[now, index] + slope + push
            normal[row, index] = slope
        for index in range(count):
            later = _slope(populations, links, ring, step + row + 1, index)
            normal[row, index] = (later - normal[row, index]) / 2
        for index in range(count):
            ring[then, index] += normal[row, index]
            out[row // every, index] = ring[then, index]


@kernel
def spread(durations: Array, currents_ma: Array, anodic_share: float, charges: Array) -> None:
    """Add the pieces' felt current to the steps that they fall in, in mA × steps."""
    start = 0.0
    for piece in range(len(durations)):
        end, felt_ma = start + durations[piece], currents_ma[piece, 0]
        if felt_ma != 0:
            felt_ma *= anodic_share if felt_ma > 0 else 1.0
            for step in range(int(start), min(len(charges), int(end) + 1)):
                charges[step] += felt_ma * (min(end, step + 1.0) - max(start, float(step)))
        start = end
