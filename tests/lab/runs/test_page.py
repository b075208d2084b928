"""The reports' plots, in a real browser."""

import numpy as np

import dbsloop
from dbsloop.runs.report.figure import Figure
from dbsloop.runs.report.page import render
from dbsloop.runs.report.plots import Plot
from support.runs import LOCKED
from support.shell import wait_for

HOSTILE = "</script><b id=injected>"


def of_every_kind():
    full = Figure("x", HOSTILE, y_range=(0, None), y_percent=True, right=("mA", (-1, 1)))
    full.line([0, 1], np.array([1, np.nan]), legend_label=HOSTILE)
    full.scatter([0.5], [0.5], marker="star", right=True)
    full.bars([0], [1], np.array([2]))
    full.segment([0], [0], [1], [1])
    full.band([0, 1], [0, 0], [1, 2])
    full.shade([0.2], [0.3])
    full.rule(np.float32(0.5), 1)
    named, bare = Figure("", "", x_names=["a", HOSTILE], y_scale="log"), Figure("", "", bare=True)
    named.scatter([0, 1], [1, 10])
    bare.text([0], [0], "0°")
    bare.image(np.array([[1, np.nan, 3]]), (0, 0, 1, 1), palette="Viridis", low=1, high=3, log=True)
    return [Plot("", each) for each in (full, named, bare)]


def test_every_plot_is_drawn_and_no_text_becomes_markup(browser, tmp_path):
    dbsloop.run(LOCKED, duration_s=1.5, clock="inline", out=tmp_path)
    (tmp_path / "kinds.html").write_text(render("", "", [], of_every_kind()), encoding="utf-8")
    for name in ("report.html", "kinds.html"):
        browser.get((tmp_path / name).as_uri())
        wait_for(lambda: browser.execute_script("return Bokeh.documents[0]?.is_idle"), "the plots")
        heights = [each.size["height"] for each in browser.find_elements("css selector", "figure")]
        assert len(heights) >= 3
        assert min(heights) > 150
        assert not [each for each in browser.get_log("browser") if each["level"] == "SEVERE"]
    assert not browser.find_elements("id", "injected")
