"""The stepped sides against an inline run, and against a model that knows nothing of dbsloop."""

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import dbsloop
from dbsloop import Controller, InputError, Plant, Pulse

FIXED = {"controller.strategy": {"kind": "fixed-phase"}, "controller.baseline_s": 1.0}


def table(pulses):
    rows = []
    for pulse in pulses:
        starts_s = pulse.onset_s + np.cumsum([0, *(seconds for seconds, _ in pulse.pieces)])
        rows += [
            (at_s, *each) for at_s, each in zip(starts_s, pulse.pieces, strict=False) if each[1]
        ]
    return np.array(rows)


@pytest.mark.parametrize(
    ("preset", "overrides", "block"),
    [
        ("default", {}, 1),
        ("self-tuning", {}, 37),
        ("default", FIXED | {"plant.block_size": 10}, 10),
    ],
)
def test_a_controller_gives_an_inline_runs_pulses(preset, overrides, block):
    run = dbsloop.run(preset, overrides, duration_s=3.5, clock="inline")
    controller = Controller(preset, overrides, rate_hz=run.rate_hz, channels=len(run.channels))
    parts = (run.samples[i : i + block].squeeze() for i in range(0, len(run.samples), block))
    pulses = [each for part in parts for each in controller.step(part) if each.end_s < 3.499]
    assert len(pulses) == len(run.commands) > 15
    played = run.stimulation[["start_s", "duration_s", "current_ma"]].tolist()
    np.testing.assert_allclose(table(pulses), played, atol=1e-9)


def test_the_two_together_are_an_inline_run():
    run = dbsloop.run("self-tuning", duration_s=2.6, clock="inline", seed=4)
    plant, pulses, seen = Plant("self-tuning", {"duration_s": 2.6}, seed=4), [], []
    controller = Controller("self-tuning", rate_hz=plant.rate_hz, channels=plant.channels)
    while not plant.finished:
        seen.append(plant.step(pulses))
        pulses = controller.step(seen[-1])
    np.testing.assert_array_equal(np.concatenate(seen)[:2500], run.samples[:2500])
    assert plant.truth["true_x"].shape == (1,)


def test_a_plant_keeps_its_limits_and_says_why():
    plant = Plant("self-tuning")
    plant.step(frames=3)
    asked = {
        "amplitude": Pulse(0.01, 0, ((1e-4, -50), (1e-4, 50))),
        "unbalanced": Pulse(0.02, 0, ((1e-4, -1),)),
        "channel": Pulse(0.03, 9, ((1e-4, -1), (1e-4, 1))),
    }
    late = Pulse(0.001, 0, ((1e-4, -1), (1e-4, 1)))
    plant.step([*asked.values(), late, late._replace(onset_s=0.04)])
    assert plant.refused == [(late, "late"), *((pulse, why) for why, pulse in asked.items())]
    with pytest.raises(InputError, match="real board"):
        Plant("lsl")


def test_wrong_arguments_and_settings_are_named():
    with pytest.raises(InputError, match=r"shape \(3,\)"):
        Controller("default", rate_hz=1000, channels=2).step([1, 2, 3])
    with pytest.raises(InputError, match="rate_hz"):
        Controller("default", rate_hz=0)
    with pytest.warns(UserWarning, match="max_current_ma is 9, but the limits allow 3"):
        Controller("default", {"controller.strategy.max_current_ma": 9}, rate_hz=1000)
    strong = {"controller.strategy": {"kind": "continuous", "current_ma": -500}}
    with pytest.raises(InputError, match=r"current_ma = -500.*max_amplitude_ma allows 3"):
        Controller("default", strong, rate_hz=1000)
    with pytest.raises(InputError, match=r"'controller\.banana'\.$"):
        Controller("default", {"controller.banana": 1}, rate_hz=1000)


def test_the_environment_passes_gymnasiums_checker_and_meets_the_limits():
    quick = {"controller.baseline_s": 0.2, "duration_s": 0.4, "plant.model.size": 100}
    check_env(dbsloop.Environment("self-tuning", quick), skip_render_check=True)
    weak = dbsloop.Environment("self-tuning", quick | {"controller.limits.max_amplitude_ma": 0.5})
    weak.reset(seed=0)
    assert [weak.step([a])[4]["refused"] for a in (1, 0.4, 0.4, 0)] == [
        "amplitude",
        "",
        "overlap",
        "",
    ]
    assert next(count for count in range(99) if weak.step([0])[3]) == pytest.approx(35, abs=1)


@pytest.mark.long
def test_a_policy_does_the_same_in_the_environment_and_on_the_scoreboard():
    environment = dbsloop.Environment("beta-bursts", {"duration_s": 25.0}, step_ms=7)

    def power(policy):
        (seen, _), done, powers = environment.reset(seed=0), False, []
        while not done:
            seen, _, _, done, _ = environment.step(policy(seen))
            powers.append(seen[-1] ** 2)
        return np.mean(powers)

    policies = {f"gain {g}": lambda seen, g=g: [g * seen[-1]] for g in (-1, 1)}
    kinds = [environment.register(policy, name) for name, policy in policies.items()]
    options = {"controls": False, "seeds": 1, "cycles": 300, "workers": 1}
    scores = dbsloop.scoreboard(kinds, plant="beta-bursts", **options)
    powers = [power(each) for each in policies.values()]
    assert max(powers) > 1.3 * min(powers)
    assert scores["suppression"].idxmax() == np.argmin(powers)
    assert scores["suppression"].max() > 1.15 * scores["suppression"].min()
