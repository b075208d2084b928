"""From the blocks' figures to the experiment's. Blocks are compared only within a repeat."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dbsloop.runs.analysis.experiment.blocks import Row
from dbsloop.runs.recording.data import Array

LEVEL = 0.05
_PERMUTATIONS = 4999
# A cosine through fewer phases would fit anything.
_FEWEST_PHASES = 3


class Estimate(NamedTuple):
    value: float
    low: float
    high: float
    p: float

    def ratio(self, name: str) -> dict[str, float]:
        """Return the ratio and its interval, for an estimate that is a log ratio."""
        return dict(zip((name, "low", "high"), np.exp(self[:3]).tolist(), strict=True))


class Fit:
    """Ordinary least squares with a fixed effect for each stratum, which is one repeat of one run.

        values = X weights + intercept[stratum] + error

    `values` has the shape (blocks,), and X has one of `columns` for each regressor. The intercepts
    are removed by centring both within each stratum.
    """

    def __init__(self, rows: Sequence[Row], values: Array, columns: Sequence[Any]) -> None:
        self._strata = strata = _strata(rows)
        self._values = self._centred(values)
        self._design = self._centred(np.column_stack(columns).astype(float))
        self._inverse = np.linalg.pinv(self._design.T @ self._design)
        self.weights: Array = self._inverse @ self._design.T @ self._values
        self._freedom = len(rows) - (1 + strata.max()) - np.linalg.matrix_rank(self._design)
        errors = self._values - self._design @ self.weights
        self.variance = errors @ errors / self._freedom if self._freedom > 0 else math.nan

    def estimate(self, contrast: Any, level: float = LEVEL) -> Estimate:
        """Return the contrast of the weights, with its t interval and two-sided p value."""
        from scipy.special import stdtr, stdtrit

        contrast = np.asarray(contrast, float)
        # A contrast is not estimable if its condition shares no repeat with the no-stimulation
        # control.
        if not np.allclose(self._design.T @ self._design @ self._inverse @ contrast, contrast):
            return Estimate(*[math.nan] * 4)
        value = float(contrast @ self.weights)
        error = math.sqrt(abs(self.variance * contrast @ self._inverse @ contrast))
        if not error > 0:
            return Estimate(value, *[math.nan] * 3)
        half = error * float(stdtrit(self._freedom, 1 - level / 2))
        p = 2 * float(stdtr(self._freedom, -abs(value) / error))
        return Estimate(value, value - half, value + half, p)

    def permutation_p(self) -> float:
        """Return the p value of a permutation test of the explained sum of squares.

        Blocks are permuted only within their stratum.
        """
        if self._freedom <= 0:
            return math.nan
        keys = np.random.default_rng(0).random((_PERMUTATIONS, len(self._values))) + self._strata
        shuffled = np.empty_like(keys)
        shuffled[:, np.argsort(self._strata, kind="stable")] = self._values[keys.argsort(axis=1)]
        seen = np.vstack([self._values, shuffled]) @ self._design
        explained = np.einsum("ij,jk,ik->i", seen, self._inverse, seen)
        return float(np.mean(explained >= explained[0] * (1 - 1e-9)))

    def _centred(self, values: Array) -> Array:
        members = np.eye(1 + self._strata.max())[self._strata]
        centred: Array = values - (members / members.sum(axis=0)) @ (members.T @ values)
        return centred


def _strata(rows: Sequence[Row]) -> Any:
    numbers: dict[Any, int] = {}
    return np.array(
        [numbers.setdefault((row.get("run"), row["repeat"]), len(numbers)) for row in rows]
    )


def whole(rows: Sequence[Row]) -> list[Row]:
    return [row for row in rows if not row["cut"]]


def is_no_stimulation(row: Row) -> bool:
    return bool(row["control"] == "none")


def aimed(rows: Sequence[Row]) -> list[Row]:
    """The whole blocks that were meant to be at one phase, and had pulses."""
    return [row for row in whole(rows) if row["target_deg"] is not None and row["pulses"]]


def _column(rows: Sequence[Row], key: str) -> Array:
    return np.array([row[key] for row in rows], float)


def _wave(rows: Sequence[Row]) -> list[Array]:
    """Return the cosine and the sine of each block's phase, with 0 for a block without pulses."""
    phases = np.radians(_column(rows, "phase_deg"))
    return [np.nan_to_num(each(phases)) for each in (np.cos, np.sin)]


def is_scan(rows: Sequence[Row]) -> bool:
    return len({row["target_deg"] for row in aimed(rows)}) >= _FEWEST_PHASES


def curve(rows: Sequence[Row], key: str, phases_deg: Any) -> list[Estimate]:
    """Fit a cosine to a scan's blocks (cosinor regression), and evaluate it at `phases_deg`.

    The curve is relative to the no-stimulation control, or without one to the blocks' own mean.
    Amplitudes are fitted as logarithms.
    """
    used = aimed(rows) + list(filter(is_no_stimulation, whole(rows)))
    values = _column(used, key)
    pulsed = [not is_no_stimulation(row) for row in used]
    fit = Fit(used, np.log(values) if key == "amplitude" else values, [*_wave(used), pulsed])
    offset = not all(pulsed)
    return [
        fit.estimate((math.cos(each), math.sin(each), offset)) for each in np.radians(phases_deg)
    ]


def relative(rows: Sequence[Row], key: str) -> dict[int, float]:
    """By its index, each whole block's value on the scale of `curve`."""
    used = {index: row for index, row in enumerate(rows) if not row["cut"]}
    kept = list(used.values())
    values, strata = _column(kept, key), _strata(kept)
    values = np.log(values) if key == "amplitude" else values
    values -= (np.bincount(strata, values) / np.bincount(strata))[strata]
    controls = list(map(is_no_stimulation, kept))
    return dict(zip(used, values - (values[controls].mean() if any(controls) else 0), strict=True))


def against_no_stimulation(rows: Sequence[Row]) -> tuple[dict[str, dict[str, Any]], float]:
    """Return each condition's amplitude relative to no stimulation, and the residual variance.

    The variance is that of a block's log amplitude. The p values are corrected for the number of
    conditions by Holm's method, and the intervals by Bonferroni's.
    """
    rows = whole(rows)
    names = sorted(
        {
            (row["target_deg"] is None, row["target_deg"] or 0, row["condition"])
            for row in rows
            if not is_no_stimulation(row)
        }
    )
    ordered = list(dict.fromkeys(name for *_, name in names))
    if not ordered or not any(map(is_no_stimulation, rows)):
        return {}, math.nan
    members = [[row["condition"] == name for row in rows] for name in ordered]
    fit = Fit(rows, np.log(_column(rows, "amplitude")), members)
    found = [fit.estimate(each, LEVEL / len(ordered)) for each in np.eye(len(ordered))]
    p = np.array([each.p for each in found])
    ranks = np.argsort(p)
    p[ranks] = np.minimum(1, np.maximum.accumulate(p[ranks] * np.arange(len(p), 0, -1)))
    table = {
        name: {"blocks": sum(member), **each.ratio("amplitude_ratio"), "p": float(corrected)}
        for name, member, each, corrected in zip(ordered, members, found, p, strict=True)
    }
    return table, fit.variance


def overall(rows: Sequence[Row]) -> dict[str, float] | None:
    """Return the amplitude of all stimulated blocks relative to no stimulation, if both exist."""
    rows = whole(rows)
    pulsed = [not is_no_stimulation(row) for row in rows]
    if all(pulsed) or not any(pulsed):
        return None
    fit = Fit(rows, np.log(_column(rows, "amplitude")), [pulsed])
    return fit.estimate([1]).ratio("amplitude_ratio")


def analyse(rows: Sequence[Row]) -> dict[str, Any]:
    conditions, variance = against_no_stimulation(rows)
    found: dict[str, Any] = {"blocks": len(whole(rows)), "cut": len(rows) - len(whole(rows))}
    found |= dict.fromkeys(("p_phase", "best_phase_deg", "best_phase_error_deg", "best_condition"))
    found |= dict.fromkeys(("effect", "low", "high"))
    found |= {"oxford": dict.fromkeys(("p_phase", "best_phase_deg")), "block_sd": variance**0.5}
    if is_scan(rows):
        found |= _scan(rows)
    elif conditions:
        name = min(
            conditions,
            key=lambda name: np.nan_to_num(conditions[name]["amplitude_ratio"], nan=np.inf),
        )
        best = conditions[name]
        found |= {"effect": best["amplitude_ratio"], "low": best["low"], "high": best["high"]}
        own = [row for row in aimed(rows) if row["condition"] == name]
        found |= {"best_condition": name, "best_phase_deg": mean_deg(_column(own, "phase_deg"))}
    return found | {"conditions": conditions}


def mean_deg(angles_deg: Array) -> float | None:
    mean = np.exp(1j * np.radians(angles_deg)).sum()
    return float(np.angle(mean, deg=True) % 360) if len(angles_deg) else None


def _scan(rows: Sequence[Row]) -> dict[str, Any]:
    used = aimed(rows)
    fit = Fit(used, np.log(_column(used, "amplitude")), _wave(used))
    best = math.atan2(*-fit.weights[::-1])
    # Fieller's interval: the phases at which the curve may be level.
    across = fit.estimate((-math.sin(best), math.cos(best)))
    share = across.high / (math.hypot(*fit.weights) or math.nan)
    found = {
        "p_phase": fit.permutation_p(),
        "best_phase_deg": math.degrees(best) % 360,
        "best_phase_error_deg": math.degrees(math.asin(share)) if share < 1 else 180.0,
    }
    if any(map(is_no_stimulation, whole(rows))):
        found |= curve(rows, "amplitude", [found["best_phase_deg"]])[0].ratio("effect")
    if used := [row for row in used if row["oxford_change"] is not None]:
        fit = Fit(used, _column(used, "oxford_change"), _wave(used))
        best_deg = math.degrees(math.atan2(*-fit.weights[::-1])) % 360
        return found | {"oxford": {"p_phase": fit.permutation_p(), "best_phase_deg": best_deg}}
    return found
