"""What a strategy is scored beside. Each may use as much current as the plant's own strategy."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

from dbs_protocol.safety.limits import Limits
from dbsloop.config import Config
from dbsloop.studies.jobs import Job, Pool
from dbsloop.studies.scoreboard.score import frequency_hz, score
from dbsloop.studies.trial import portable

Table = dict[str, Any]

_PHASES = 8
_CURRENTS = 1 / 16, 1 / 4, 1  # of the largest
# The scan has a seed of its own, so that its best is not also the luckiest on those that count.
_SCAN_SEED = 1000
# A kick's width and the pause before its recharge; and a clinical burst's length. All in cycles.
_KICK, _PAUSE, _BURST = 0.042, 0.32, 0.25
_CLINICAL_HZ, _CLINICAL_US = 130.0, 90.0


def with_strategy(config: Config, strategy: Table) -> Table:
    table = portable(config)
    return table | {"controller": table["controller"] | {"strategy": strategy}}


def clinical_dbs(config: Config) -> dict[str, Table]:
    largest_ma = _largest_ma(config)
    return {
        "continuous": {"kind": "continuous", "current_ma": -largest_ma},
        "threshold": {"kind": "threshold", "max_current_ma": largest_ma},
    }


def best_fixed_phases(plants: Mapping[str, Config], cycles: int, pool: Pool) -> dict[str, Table]:
    """For each plant, `fixed-phase` at the best of a grid of phases and currents."""
    rhythms_hz = pool.gather(
        {name: Job(frequency_hz, (portable(each),)) for name, each in plants.items()}, "plants"
    )
    tried = {
        (name, phase, share): _fixed_phase(config, rhythms_hz[name], phase, share)
        for name, config in plants.items()
        for phase, share in itertools.product(range(_PHASES), _CURRENTS)
    }
    jobs = {
        key: Job(score, (with_strategy(plants[key[0]], strategy), _SCAN_SEED, cycles // 2))
        for key, strategy in tried.items()
    }
    # A current that the device refuses is no candidate. If all fail, the runs will say why.
    found = {
        key: 0.0 if isinstance(result, Exception) else result["suppression"]
        for key, result in pool.run(jobs, "phases")
    }
    return {
        name: tried[max((key for key in tried if key[0] == name), key=found.__getitem__)]
        for name in plants
    }


def _fixed_phase(config: Config, rhythm_hz: float, phase: int, share: float) -> Table:
    strategy: Table = {
        "kind": "fixed-phase",
        "target_phase_rad": math.tau * phase / _PHASES,
        "current_ma": -share * _largest_ma(config),
    }
    limits, width_us = _limits(config), _CLINICAL_US
    if limits.max_waveform_ms < 1e3 * (2 * _KICK + _PAUSE) / rhythm_hz:
        strategy["repeats"] = max(2, round(_BURST * _CLINICAL_HZ / rhythm_hz))
        burst = {}
    else:
        strategy["repeats"], width_us = 1, min(limits.max_phase_width_us, 1e6 * _KICK / rhythm_hz)
        burst = {"recharge_gap_cycles": _PAUSE}
    return strategy | {"burst": burst | {"width_us": width_us, "recharge_width_us": width_us}}


def _limits(config: Config) -> Limits:
    return config.controller.limits.stricter(config.plant.stimulator.limits)


def _largest_ma(config: Config) -> float:
    preset_ma = getattr(config.controller.strategy, "max_current_ma", 1.0)
    return float(min(_limits(config).peak_ma, preset_ma))
