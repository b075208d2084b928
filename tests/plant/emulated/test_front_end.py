import numpy as np
import pytest
from scipy.signal import welch

from dbs_plant.emulated.current_source import CurrentSource
from dbs_plant.emulated.front_end import FrontEnd, FrontEndSettings
from dbs_protocol.wire.messages import Command
from support.devices import device_info

PULSE = Command(0, 0, 0, 10_500, ((0, ((1000, 1000), (1000, -1000))),))


def sense(clean, block_size=None, command=None, **settings):
    front_end = FrontEnd(FrontEndSettings(**settings), 1, 1000, np.random.default_rng(0))
    stimulator = CurrentSource(device_info())
    if command:
        stimulator.schedule(command)
    values, flags, size = [], [], block_size or len(clean)
    for first in range(0, len(clean), size):
        block = np.array(clean[first : first + size], float)[:, None]
        measured, blanked = front_end.sense(block, stimulator.play(first, len(block))[0])
        values.extend(measured[:, 0])
        flags.extend(blanked or bytes(len(block)))
    return np.array(values), np.array(flags)


def test_by_default_it_changes_nothing():
    clean = np.random.default_rng(0).normal(size=50)
    np.testing.assert_array_equal(sense(clean, command=PULSE)[0], clean)


@pytest.mark.parametrize(("key", "slope"), [("white_noise_sd", 0), ("pink_noise_sd", -1)])
def test_noise_has_its_size_and_slope(key, slope):
    noise, _ = sense(np.zeros(200_000), **{key: 2.0})
    frequencies, power = welch(noise, 1000, nperseg=4000)
    band = (frequencies >= 1) & (frequencies <= 100)
    fitted = np.polyfit(np.log(frequencies[band]), np.log(power[band]), 1)[0]
    assert noise.std() == pytest.approx(2, rel=0.05)
    assert fitted == pytest.approx(slope, abs=0.1)


def test_mains():
    hum, _ = sense(np.zeros(100), mains_amplitude=3, mains_hz=60)
    np.testing.assert_allclose(hum, 3 * np.sin(2 * np.pi * 60 * np.arange(100) / 1000), atol=1e-9)


def test_quantisation_and_clipping():
    values, _ = sense([0.1, 0.2, -0.6, 7, -7, np.nan], resolution=0.25, clip=2)
    np.testing.assert_array_equal(values, [0, 0.25, -0.5, 2, -2, np.nan])


def test_the_artifact_is_the_current_through_a_low_pass():
    values, _ = sense(np.zeros(20), command=PULSE, artifact_per_ma=100, artifact_decay_us=800)

    def step(at_ms):
        return 100 * (1 - np.exp(-np.maximum(np.arange(20) - at_ms, 0) / 0.8))

    np.testing.assert_allclose(values, step(10.5) - 2 * step(11.5) + step(12.5), atol=1e-9)


def test_blanking_holds_the_last_sample_and_says_so():
    values, flags = sense(np.arange(20), command=PULSE, artifact_per_ma=100, blanking_us=2000)
    assert list(np.flatnonzero(flags)) == [11, 12, 13, 14]
    assert list(values[10:15]) == [10] * 5


def test_the_block_size_does_not_matter():
    settings = {"white_noise_sd": 1, "pink_noise_sd": 1, "mains_amplitude": 1, "blanking_us": 500}
    one, seven = (
        sense(np.arange(60), size, PULSE, artifact_per_ma=9, **settings) for size in (1, 7)
    )
    np.testing.assert_array_equal(one, seven)


def test_a_heartbeat_has_its_height_and_rate():
    beats, _ = sense(np.zeros(30_000), heartbeat_amplitude=2.0, heartbeat_hz=1.5)
    (rises,) = np.nonzero(np.diff((beats > 1.2).astype(int)) == 1)
    assert beats.max() == pytest.approx(2, rel=0.05)
    assert len(rises) == pytest.approx(45, abs=2)
    assert 0.01 < np.diff(rises).std() / np.diff(rises).mean() < 0.1


def test_pops_jump_and_die_away():
    pops, _ = sense(np.zeros(60_000), pop_amplitude=10.0, pop_rate_hz=0.5, pop_decay_ms=10.0)
    (jumps,) = np.nonzero(np.abs(np.diff(pops)) > 4)
    assert 15 < len(jumps) < 45
    assert np.median(pops[jumps + 11] / pops[jumps + 1]) == pytest.approx(np.exp(-1))
    assert pops.min() < -5 < 5 < pops.max()


def test_drift_is_slow():
    drift, _ = sense(np.zeros(200_000), drift_sd=3.0)
    assert drift.std() == pytest.approx(3, rel=0.1)
    assert np.diff(drift).std() < 3 * 2 * np.pi * 0.5 / 1000


def test_what_a_lead_picks_up_is_the_same_in_any_blocks():
    artifacts = {"heartbeat_amplitude": 1, "pop_amplitude": 1, "pop_rate_hz": 5, "drift_sd": 1}
    np.testing.assert_array_equal(
        *(sense(np.zeros(1500), size, **artifacts)[0] for size in (7, 1500))
    )


def test_a_balanced_pulse_leaves_a_tail():
    tail, _ = sense(np.zeros(30), command=PULSE, artifact_tail_per_ma=10.0, artifact_tail_ms=5.0)
    assert not tail[:11].any()
    assert tail[13] < -0.3
    assert tail[18] / tail[13] == pytest.approx(np.exp(-1))
