"""Stamps are made from a known rate, then jittered, rounded or thinned."""

import numpy as np
import pytest

from dbs_plant.files import read_signal
from dbs_protocol.errors import InputError

N = 2000
INDEX = np.arange(N)
VALUES = np.random.default_rng(0).normal(size=N).round(3)


@pytest.fixture
def read(tmp_path):
    def read(times, keep=INDEX, name="time_s", **options):
        path = tmp_path / "a.csv"
        rows = (f"{t},{v}" for t, v in zip(times[keep], VALUES[keep], strict=True))
        path.write_text("\n".join([f"{name},lfp", *rows]))
        return read_signal(path, **options)

    return read


def jitter(size):
    return np.random.default_rng(1).uniform(-size, size, N)


@pytest.mark.parametrize("rate_hz", [250, 422, 1024, 1 / 0.003])
@pytest.mark.parametrize("size", [0, 0.1, 0.45])
def test_jitter_changes_nothing(read, rate_hz, size):
    signal = read((INDEX + jitter(size)) / rate_hz)
    np.testing.assert_array_equal(signal.values, VALUES)
    assert (signal.rate_hz, signal.notes) == (rate_hz, ())


@pytest.mark.parametrize("rate_hz", [256, 512, 600, 800, 1024, 2000, 22000])
def test_stamps_rounded_to_a_millisecond(read, rate_hz):
    signal = read((INDEX / rate_hz).round(3))
    np.testing.assert_array_equal(signal.values, VALUES)
    assert signal.rate_hz == rate_hz


def test_a_rate_that_is_not_round_is_kept(read):
    assert read(INDEX / 1000.37).rate_hz == 1000.37


@pytest.mark.parametrize("size", [0, 0.2])
@pytest.mark.parametrize(
    "lost", [[1], [1000], [5, 7, 8, 900], range(400, 900), np.arange(2, 44) ** 2]
)
def test_gaps_become_nan(read, size, lost):
    signal = read((INDEX + jitter(size)) / 1000, np.delete(INDEX, lost))
    np.testing.assert_array_equal(signal.values, np.where(np.isin(INDEX, lost), np.nan, VALUES))
    assert signal.rate_hz == 1000
    assert "gap" in signal.notes[0]


def test_a_change_of_rate_is_not_passed_over(read):
    assert "resampled" in read(np.cumsum(np.where(INDEX < 1000, 0.001, 0.0012))).notes[0]


ARRIVALS = {
    "bunched": (INDEX // 12 + 1) * 12 / 250 + jitter(0.01)[INDEX // 12],
    "stepping back": (INDEX + 3 * jitter(1)[INDEX // 12] - INDEX % 12 * 0.1) / 250,
    "stalled": np.maximum(INDEX // 5 * 5, np.where(INDEX > 700, 900, 0)) / 250,
}


@pytest.mark.parametrize("stamps", ARRIVALS)
@pytest.mark.parametrize("rate_hz", [None, 250])
def test_arrival_times_move_no_sample(read, stamps, rate_hz):
    signal = read(1.7e9 + ARRIVALS[stamps], rate_hz=rate_hz)
    np.testing.assert_array_equal(signal.values, VALUES)
    assert signal.rate_hz == pytest.approx(250, rel=0.02 * (stamps == "stalled"))


def test_a_loss_among_arrivals_is_a_gap(read):
    signal = read(ARRIVALS["bunched"], np.delete(INDEX, range(600, 840)), rate_hz=250)
    assert np.isnan(signal.values).sum() == pytest.approx(240, abs=3)
    np.testing.assert_array_equal(signal.values[:600], VALUES[:600])


def test_one_wrong_stamp_is_passed_over_only_with_a_rate(read):
    times = np.where(INDEX == 500, 0.1, INDEX / 250)
    np.testing.assert_array_equal(read(times, rate_hz=250).values, VALUES)
    with pytest.raises(InputError, match=r"backwards.*--rate"):
        read(times)
    with pytest.raises(InputError, match="backwards"):
        read(times[::-1], rate_hz=250)


def test_a_phones_samples_are_resampled(tmp_path):
    times = np.cumsum(0.02 + jitter(0.008))
    times[1000:] += 1
    np.savetxt(tmp_path / "a.csv", np.c_[times, np.sin(9 * times)], delimiter=",", header="t_s,x")
    signal = read_signal(tmp_path / "a.csv", rate_hz=50)
    true = np.sin(9 * (times[0] + np.arange(len(signal.values)) / 50))
    assert np.nanmax(np.abs(signal.values - true)) < 0.1
    assert np.isnan(signal.values).sum() == pytest.approx(50, abs=1)
    assert "resampled" in signal.notes[0]


def test_a_unit_is_inferred_only_where_one_fits(read):
    signal = read(INDEX * 4, name="time")
    assert signal.rate_hz == 250
    assert "read as ms" in signal.notes[0]
    with pytest.raises(InputError, match=r"25 Hz in s or 25000 Hz in ms.*--rate"):
        read(INDEX * 0.04, name="time")
    assert read(INDEX * 0.04, name="time", rate_hz=25000).rate_hz == 25000
    with pytest.raises(InputError, match="counts samples"):
        read(INDEX, name="time")
    assert read(INDEX, name="time", rate_hz=422).rate_hz == 422


def test_the_given_rate_wins_only_within_one_percent(read):
    assert read(INDEX / 1000, rate_hz=1009).rate_hz == 1009
    with pytest.raises(InputError, match=r"1011 Hz.*1000 Hz"):
        read(INDEX / 1000, rate_hz=1011)
