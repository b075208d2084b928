"""Artifacts are added to a signal whose clean form, and its own replay, are the truth."""

import functools
import shlex

import numpy as np
import pytest

import dbsloop
from dbs_protocol.wire.records import Event, Series
from dbsloop.config.replay import replay_config
from dbsloop.runs.analysis.rhythm import reference
from support.devices import Feeder
from support.shell import as_json
from support.shell import dbsloop as command
from support.signals import ecg, tissue

RATE_HZ, SECONDS = 250, 24


ARTIFACTS = {
    "pop": lambda t, x: x + 800 * ((t % 5.3 > 4) & (t % 5.3 < 4.012)),
    "a pop that dies away": lambda t, x: x - 800 * np.exp(-((t - 3) % 9) / 0.02),
    "a pop at once": lambda t, x: x + 800 * (np.abs(t - 0.15) < 0.006),
    "a step": lambda t, x: x + 500 * (t > 13),
    "flat": lambda t, x: np.where(t < 5, 0, x),
    "missing": lambda t, x: np.where(t < 5, np.nan, x),
    "line": lambda t, x: x + 20 * np.sin(2 * np.pi * 24.3 * t) + 2 * np.sin(2 * np.pi * 11 * t),
    "a line that ends": lambda t, x: x + 20 * np.sin(2 * np.pi * 24.3 * t) * (t < 14),
    "heartbeat": lambda t, x: x + ecg(t),
}
NAMED = {"pop": "electrode pops", "line": "line at 24.3 Hz", "heartbeat": "A heartbeat, of 7"}


@pytest.fixture(scope="module")
def replay(tmp_path_factory):
    def replay(values, band=None, **overrides):
        np.save(path := tmp_path_factory.mktemp("artifact") / "a.npy", values)
        config, _ = replay_config(path, None, None, RATE_HZ, band, overrides)
        return dbsloop.run(config.model_dump(exclude_unset=True), clock="inline")

    replay.clean = functools.cache(lambda: replay(tissue()))
    return replay


def error_deg(run, clean, rhythm_hz=17):
    """At the pulses."""
    phases = np.unwrap(np.angle(reference(clean, RATE_HZ, rhythm_hz)))
    errors = np.interp(run.commands["onset_s"], run.time_s, phases)
    return np.degrees(np.sqrt(np.mean(np.angle(np.exp(1j * errors)) ** 2)))


@pytest.mark.long
@pytest.mark.parametrize("artifact", ARTIFACTS)
def test_the_same_rhythm_gets_nearly_the_same_pulses(replay, artifact):
    clean, run = (
        replay.clean(),
        replay(ARTIFACTS[artifact](np.arange(RATE_HZ * SECONDS) / RATE_HZ, tissue())),
    )
    assert run.summary["strategy"]["frequency_hz"] == pytest.approx(17, abs=0.7)
    assert len(run.commands) >= 0.85 * len(clean.commands)
    assert error_deg(run, tissue()) < error_deg(clean, tissue()) + 5
    if artifact in NAMED:
        assert NAMED[artifact] in " ".join(run.summary["notes"])
        assert run.summary["phase_error_deg"]["sd"] < clean.summary["phase_error_deg"]["sd"] + 5
        assert clean.summary["notes"] == []


def test_a_start_that_is_flat_for_longer_than_the_baseline_is_waited_out(replay):
    run = replay(np.where(np.arange(RATE_HZ * SECONDS) < 10 * RATE_HZ, 0, tissue()))
    assert 12 < run.commands["onset_s"][0] < 15
    assert error_deg(run, tissue()) < 20


@pytest.mark.long
def test_a_tone_on_tissue_counts_only_where_it_is_named(replay):
    values = tissue(size=0) + 3 * np.sin(2 * np.pi * 30 * np.arange(RATE_HZ * SECONDS) / RATE_HZ)
    searched, named = replay(values), replay(values, (25, 35))
    assert (len(searched.commands), len(named.commands) > 400) == (0, True)
    assert searched.summary["held"]["no_rhythm"] > 0.95
    assert "frequency_hz" not in searched.summary["strategy"]
    assert "no rhythm from 3 to 45 Hz: --band" in searched.summary["notes"][0]


@pytest.mark.long
@pytest.mark.parametrize("rhythm_hz", [65, 100])
@pytest.mark.parametrize("kind", ["forecast", "linear-oscillator"])
def test_a_rhythm_of_up_to_two_fifths_of_the_rate(replay, rhythm_hz, kind):
    values = tissue(seconds=9, rhythm_hz=rhythm_hz)
    run = replay(values, (rhythm_hz - 10, rhythm_hz + 10), **{"controller.estimator.kind": kind})
    assert len(run.commands) > 0.9 * 6 * rhythm_hz
    assert error_deg(run, values, rhythm_hz) < 20
    assert run.summary["phase_locking"]["strength"] > 0.95


@pytest.mark.parametrize(
    ("overrides", "cause", "words"),
    [
        ({"controller.min_confidence": 1}, "confidence", "controller.min_confidence (1)"),
        ({"controller.limits.max_pulse_rate_hz": 5}, "limits", "limits.max_pulse_rate_hz"),
        ({"plant.delay_ms": 20}, "late_commands", "raise controller.budget_ms"),
        ({"plant.faults": [{"kind": "nan", "at_s": 3, "duration_ms": 6e3}]}, "signal", "missing"),
    ],
)
def test_few_pulses_are_explained(replay, overrides, cause, words):
    summary = replay(tissue(seconds=8), **overrides).summary
    assert summary["held"][cause] > 0.6
    assert words in summary["notes"][0]


@pytest.mark.parametrize("rate_hz", [500, 4000])
def test_neither_block_size_nor_idle_time_changes_the_cleaning(rate_hz):
    time_s = np.arange(5 * rate_hz) / rate_hz
    values = ARTIFACTS["pop"](time_s, tissue(rate_hz, 5) + ecg(time_s))
    values += 30 * np.sin(2 * np.pi * 31 * time_s)

    def outputs(block_size, idle):
        settings = {"estimator": {"kind": "forecast"}, "strategy": {"kind": "off"}, "baseline_s": 4}
        fed = Feeder(settings, rate_hz=rate_hz, block_size=block_size, source="board")
        for start in range(0, len(values), block_size):
            fed.feed(values[start : start + block_size])
            idle and fed.core.idle()
        records = fed.core.take_records()
        said = [e for e in records if isinstance(e, Event) and e.name in ("line", "heartbeat")]
        return said, [each.data for each in records if isinstance(each, Series)]

    first = outputs(5, True)
    assert first[0]
    assert first == outputs(40, False)


@pytest.mark.long
def test_inspect_names_the_artifact_and_gives_a_command_that_works(tmp_path):
    time_s = np.arange(RATE_HZ * SECONDS) / RATE_HZ
    columns = [np.arange(len(time_s)) % 256, 0 * time_s, tissue(size=0) + ecg(time_s)]
    columns.append(ARTIFACTS["line"](time_s, np.where(np.abs(time_s - 9) < 0.1, np.nan, tissue())))
    np.savetxt(
        path := tmp_path / "a b.csv", np.transpose(columns), delimiter=",", header="n,off,x,y (uV)"
    )
    found = as_json("inspect", path, "--rate", RATE_HZ)
    counter, flat, beating, best = found["channels"]
    assert (counter["fault"], flat["fault"], beating["rhythms"]) == ("counter", "flat", [])
    assert beating["heartbeats_a_minute"] == pytest.approx(75, abs=3)
    assert (best["unit"], best["gaps"], best["duration_s"]) == ("uV", 1, SECONDS)
    assert "a steady line at 24.3 Hz" in command("inspect", path, "--rate", RATE_HZ).stdout
    words = shlex.split(found["replay"])[1:]
    assert (
        as_json(*words, "--clock", "inline", "--out", tmp_path / "run")["commands"]["delivered"]
        > 200
    )
