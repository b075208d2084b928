import math

import numpy as np
import pytest
import tomli_w

import dbsloop as api
from dbsloop.config import load_config
from dbsloop.runs.analysis.survey import Survey, survey
from dbsloop.validation.check import capture as capturing
from dbsloop.validation.check.verdict import judge
from support.bench_world import World, cosine
from support.shell import as_json, dbsloop


def heard(monkeypatch, seconds=10, limits=None, changes=None, **world):
    limits = {"max_amplitude_ma": 3, "contact_area_cm2": 0.06} if limits is None else limits
    changes = {"plant.stimulator": {"limits": limits}} | (changes or {})
    world = World(monkeypatch, changes=changes, **world)
    clock = type("Time", (), {"perf_counter": lambda: world.now_s, "sleep": world.sleep})
    monkeypatch.setattr(capturing, "time", clock)
    figures = judge(world.config, capturing.capture(world.config, seconds))
    assert not world.onsets_s
    return figures, [
        (each["text"], each["change"]) for each in figures["findings"] if each["blocks"]
    ]


def noisy(time_s):
    return 0.05 * np.sin(1e4 * time_s**2 + 12345 * np.sin(999 * time_s))[:, None]


def test_a_sound_rig_is_ready_and_its_timing_is_measured(monkeypatch):
    figures, problems = heard(
        monkeypatch, speed=0.997, chunk=10, jitter_s=0.008, lost=range(900, 910)
    )
    assert (figures["ready"], problems) == (True, [])
    source = figures["source"]
    assert source["true_hz"] == pytest.approx(249.25, abs=0.05)
    assert (source["chunk_ms"], source["lost_samples"]) == (40, 10)
    assert source["jitter_ms"] >= 7
    assert abs(figures["phase_error"]["mean_deg"]) < 5
    changes = [each["change"] for each in figures["findings"]]
    assert "plant.stimulator.limits.compliance_v = 12" in changes


@pytest.mark.parametrize("unset", ["max_amplitude_ma = 3", "contact_area_cm2 = 0.06"])
def test_a_real_output_is_not_ready_on_a_default_amplitude_or_area(monkeypatch, unset):
    limits = {key: 2 for key in ("max_amplitude_ma", "contact_area_cm2") if key not in unset}
    figures, problems = heard(monkeypatch, 6, limits)
    assert not figures["ready"]
    assert [change for _, change in problems] == [f"plant.stimulator.limits.{unset}"]


@pytest.mark.parametrize(
    ("world", "text", "change"),
    [
        ({"signal": lambda t: 0 * cosine(t)}, "x, is flat", ""),
        ({"signal": lambda t: np.clip(cosine(t) + 3 * cosine(t / 40), -2, 2)}, "x, is railed", ""),
        ({"signal": lambda t: cosine(t * 0.3) + noisy(t)}, "", "frequency_hz = 6"),
        ({"speed": 0.96}, "from the 250 Hz that it states", ""),
        ({"jitter_s": 0.572, "chunk": 50}, "late, which a run may take", "link.watchdog_ms"),
        (
            {"jitter_s": 0.572, "chunk": 50, "changes": {"link.watchdog_ms": 3000}},
            "clock cannot be followed",
            "",
        ),
        ({"changes": {"controller.channel": "C3"}}, "no channel 'C3'", ""),
        ({"changes": {"controller.strategy.max_current_ma": 50}}, "limit", ""),
    ],
)
def test_what_is_wrong_is_named_with_the_line_to_change(monkeypatch, world, text, change):
    figures, problems = heard(monkeypatch, 6, **world)
    assert not figures["ready"]
    assert any(text in said and change in line for said, line in problems), problems


def test_a_survey_tells_hum_a_line_pops_and_a_rhythm_apart():
    rng, time_s = np.random.default_rng(0), np.arange(30_000) / 1000
    rhythm = np.cos(2 * np.pi * 18 * time_s + np.cumsum(0.12 * rng.standard_normal(30_000)))
    noise = rng.standard_normal(30_000)
    lines = 3 * np.cos(2 * np.pi * 50 * time_s) + 2 * np.cos(2 * np.pi * 30 * time_s)
    signal = rhythm + noise + lines
    signal[[5000, 20_000]], signal[100:150] = 500, np.nan
    found = survey(signal, 1000)
    assert (found.fault, found.pops, found.gaps) == ("", 2, 1)
    assert [round(each.frequency_hz) for each in (found.hum, *found.lines)] == [50, 30]
    assert [each.frequency_hz for each in found.rhythms] == pytest.approx([18], abs=0.7)
    for plain in (noise, np.cumsum(noise)):
        assert survey(plain, 1000) == Survey("")


@pytest.mark.long
@pytest.mark.parametrize("chunk_ms", [10, 100])
def test_it_predicts_the_phase_error_of_a_run(tmp_path, chunk_ms):
    rng = np.random.default_rng(0)
    phases = np.cumsum(2 * np.pi * 6 / 200 + 0.1 * rng.standard_normal(6000))
    np.save(tmp_path / "tremor.npy", np.cos(phases) + 0.1 * rng.standard_normal(6000))
    plant = {"rate_hz": 200, "block_size": chunk_ms // 5}
    config = {
        "plant": plant | {"model": {"kind": "recording", "path": str(tmp_path / "tremor.npy")}},
        "controller": {"estimator": {"kind": "forecast"}, "baseline_s": 5},
        "link": {"watchdog_ms": 300},
    }
    config["controller"]["strategy"] = {"kind": "fixed-phase", "repeats": 1}
    predicted = judge(load_config(config), capturing.capture(load_config(config), 30))
    locking = api.run(config, clock="inline").summary["phase_locking"]
    sd_deg = math.degrees(math.sqrt(-2 * math.log(locking["strength"])))
    assert predicted["phase_error"]["sd_deg"] == pytest.approx(sd_deg, abs=2)
    (tmp_path / "rig.toml").write_text(tomli_w.dumps(config))
    assert dbsloop("check", tmp_path / "rig.toml").stdout.endswith("\nReady.\n")


def test_not_ready_is_exit_status_1():
    assert not as_json("check", "loopback", "--duration", 3, status=1)["ready"]
