"""The steps of the linear-oscillator device over a block, with the sums that tune it."""

from typing import Any

from dbs_controller.compiled import kernel


@kernel(
    "f8[::1], b1[::1], c16[::1], i8, i8, UniTuple(f8, 13), UniTuple(f8, 4), "
    "f8, f8, f8, f8, f8, c16, c16, f8, c16, c16, f8"
)
def coast(
    values: Any,
    bridged: Any,
    estimates: Any,
    start: int,
    end: int,
    weights: tuple[float, ...],
    state: tuple[float, float, float, float],
    offset: float,
    rest: float,
    follow: float,
    follow_rest: float,
    damping: float,
    undo: complex,
    turn: complex,
    noise: float,
    mirrored: complex,
    turned: complex,
    confidences: float,
) -> tuple[tuple[float, float, float, float], float, float, complex, float, float]:
    """A bridged value is replaced by what the device was fed."""
    uu, ux, uo, un, xu, xx, xo, xn, yu, yx, yy, yo, yn = weights
    u, x, y, old = state
    confidence = 0.0
    for row in range(start, end):
        if bridged[row]:
            values[row] = offset + rest + (u - y / damping) + (complex(x, y) * turn).real
        new = values[row] - offset
        offset += follow * new
        new -= rest
        rest += follow_rest * new
        u, x, y, old = (
            uu * u + ux * x + uo * old + un * new,
            xu * u + xx * x + xo * old + xn * new,
            yu * u + yx * x + yy * y + yo * old + yn * new,
            new,
        )
        estimates[row] = estimate = complex(x, y) * undo
        turned += estimate * mirrored
        mirrored = estimate.conjugate()
        power = (estimate * mirrored).real
        confidence = power / (power + noise) if power else 0.0
        confidences += confidence
    return (u, x, y, old), offset, rest, turned, confidence, confidences
