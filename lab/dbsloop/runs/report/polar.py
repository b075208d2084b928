"""Plots around the cycle, with 0° to the right."""

from typing import Any

import numpy as np

from dbsloop.runs.report.figure import Figure
from dbsloop.runs.report.plots import GREY, INK

PHASES_DEG = np.linspace(0, 360, 73)
_HEIGHT = 330


def polar(reach: float, ring: float) -> Any:
    plot = Figure("", "", _HEIGHT, bare=True)
    on_circle(plot.line, PHASES_DEG, ring, color=INK, line_dash="dashed")
    for angle in range(0, 360, 45):
        on_circle(plot.line, [angle] * 2, [0, 1.05 * reach], color=GREY, alpha=0.4)
        on_circle(plot.text, [angle], 1.2 * reach, text=f"{angle}°")
    return plot


def on_circle(draw: Any, angles_deg: Any, radii: Any, **style: Any) -> None:
    points = np.asarray(radii) * np.exp(1j * np.radians(angles_deg))
    draw(points.real, points.imag, **style)
