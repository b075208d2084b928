"""How often `phase-scan` finds a true effect, and how often it finds one that is not there.

python scripts/experiment_checks.py power --seeds 40
python scripts/experiment_checks.py null --seeds 200 [--artifacts] [--set KEY=VALUE]...
"""

import argparse
import tempfile
from pathlib import Path

import dbsloop.cli

# isort: split
import numpy as np

import dbsloop
from dbsloop.config import parse_override
from dbsloop.runs.analysis.rhythm import controlled_signal
from dbsloop.studies.jobs import Job, Pool

LONG_REPEATS, CONFIRMATIONS = 20, 10


def scan(changes, seed, confirm=False):
    if not confirm:
        return dbsloop.run("phase-scan", changes, seed=seed, clock="inline").summary
    with tempfile.TemporaryDirectory() as folder:
        summary = dbsloop.run("phase-scan", changes, seed=seed, clock="inline", out=folder).summary
        return summary | {"confirmed": dbsloop.run(Path(folder) / "confirm.toml").summary}


def artifacts(changes):
    """A thousand times the signal during a pulse, with blanking, and a tail that outlasts it."""
    quiet = changes | {"experiment.conditions": [{"control": "none"}]}
    size = np.nanstd(controlled_signal(dbsloop.run("phase-scan", quiet, clock="inline")))
    front_end = {"artifact_per_ma": 1000 * size, "artifact_tail_per_ma": 300 * size}
    return {"plant.front_end": front_end | {"blanking_us": 1500.0}}


def power(changes, seeds, pool):
    jobs = {"long": Job(scan, (changes | {"experiment.repeats": LONG_REPEATS}, seeds))}
    jobs |= {seed: Job(scan, (changes, seed, seed < CONFIRMATIONS)) for seed in range(seeds)}
    summaries = pool.gather(jobs, "scans")
    true_deg = summaries.pop("long")["experiment"]["best_phase_deg"]
    found = [each["experiment"] for each in summaries.values()]
    for name, group in (("ours", found), ("Oxford", [each["oxford"] for each in found])):
        errors = np.array([(each["best_phase_deg"] - true_deg + 180) % 360 - 180 for each in group])
        hits = np.array([each["p_phase"] < 0.05 for each in group])
        near = (hits & (np.abs(errors) <= 20)).sum()
        print(f"{name}: found in {hits.sum()} of {seeds}, {near} within 20° of {true_deg:.0f}°")
        print(f"  the SD of the best phase is {errors.std():.1f}°")
    again = [each["confirmed"]["experiment"] for each in summaries.values() if "confirmed" in each]
    shown, ratio = sum(each["high"] < 1 for each in again), np.median([e["effect"] for e in again])
    print(
        f"confirmed in {shown} of {len(again)}, with a median amplitude of {ratio:.2f} × the sham's"
    )


def null(changes, seeds, pool):
    summaries = pool.gather({seed: Job(scan, (changes, seed)) for seed in range(seeds)}, "scans")
    found = sum(each["experiment"]["p_phase"] < 0.05 for each in summaries.values())
    outcomes = [each["outcome"] for each in summaries.values()]
    covered = sum(each["low"] <= 1 <= each["high"] for each in outcomes)
    ratio = np.exp(np.mean(np.log([each["amplitude_ratio"] for each in outcomes])))
    print(f"of {seeds}: p < 0.05 in {found}; the interval covers 1 in {covered}; mean {ratio:.3f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("check", choices=("power", "null"))
    parser.add_argument("--seeds", type=int, default=40)
    parser.add_argument("--artifacts", action="store_true")
    parser.add_argument("--set", action="append", default=[])
    given = parser.parse_args()
    changes = dict(map(parse_override, given.set))
    if given.check == "null" and "plant.model.kind" not in changes:
        changes["plant.model.input_per_ma"] = 0
    if given.artifacts:
        changes |= artifacts(changes)
    {"power": power, "null": null}[given.check](changes, given.seeds, Pool(None, None))
