"""Makes the manual's pictures, and the sample recording that its tutorial replays.

Given a folder, it writes them there and leaves the project's own as they are.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import dbsloop
from dbsloop.config.replay import replay_config

ROOT = Path(__file__).parents[1]
OUT = Path(sys.argv[1]) if sys.argv[1:] else None
SAMPLE = (OUT or ROOT / "examples") / "tremor.csv"


def keep(figure: Figure, name: str) -> None:
    figure.savefig((OUT or ROOT / "docs" / "pictures") / f"{name}.png", dpi=115)


plant = dbsloop.Plant("tremor", {"plant.rate_hz": 100}, seed=1)
tremor = plant.step(frames=6000)[:, 0]
tremor = (tremor - tremor.mean()) / tremor.std()
tremor[2400:2402] += 80, -30
columns = np.column_stack([np.arange(len(tremor)) / plant.rate_hz, tremor])
np.savetxt(SAMPLE, columns, ("%.2f", "%.3f"), ",", header="time_s,tremor", comments="")

run = dbsloop.run("default", duration_s=4.5, clock="inline")
figure = Figure((7.2, 3.6), layout="constrained")
for name, ax in zip(("signal", "pulses"), figure.subplots(2, height_ratios=(2, 1)), strict=True):
    run.plot(name, ax)
figure.axes[0].set(xlabel="", ylim=(-3, 3))
keep(figure, "loop")

replay = replay_config(SAMPLE, None, None, None, None, {})[0].model_dump(exclude_unset=True)
for config, names in (
    ("tremor", ("amplitude", "response")),
    (replay, ("phase-histogram",)),
    ("phase-scan", ("amplitude-response",)),
):
    run = dbsloop.run(config, clock="inline")
    for name in names:
        keep(run.plot(name), name)
