"""The C device's gate. Each test runs as written and with all currents negated."""

from contextlib import closing

import pytest

from firmware.bench import BYE, KEPT, MS, PULSE, WATCHDOG, Bench, retried, spoilt_if


@pytest.fixture(params=[1, -1], ids=["as_written", "inverted"])
def bench(c_device, request):
    with closing(Bench(c_device, polarity=request.param)) as bench:
        yield bench


@pytest.mark.parametrize(
    ("reason", "waveforms"),
    [
        ("channel", [[1, PULSE]]),
        ("channel", [[0, PULSE], [0, PULSE]]),
        ("empty", []),
        ("empty", [[0, [[100, 0]]]]),
        ("amplitude", [[0, [[1, -5001], [5001, 1]]]]),
        ("compliance", [[0, [[1, -4001], [4001, 1]]]]),
        ("compliance", [[0, [[10, -4001], [10, 4001]]]]),
        ("phase_width", [[0, [[25_000, -1], [25_001, -2]]]]),
        ("phase_charge", [[0, [[3000, -1000], [10, 0], [3000, -1000]]]]),
        ("charge_density", [[0, [[1801, -1000], [1801, 1000]]]]),
        ("charge_density", [[0, [[1000, -1000], [1, 1], [1000, -1000]]]]),
        ("pulse_rate", [[0, PULSE * 501]]),
        ("pulse_rate", [[0, [*[[1, -1], [1, 0]] * 501, [501, 1]]]]),
        ("window_charge", [[0, [[1000, -1000], [1000, 1000]] * 101]]),
        ("unbalanced", [[0, [[100, -1000], [100, 999]]]]),
        ("delivered", [[0, [[450, -4000], [450, 4000]]]]),
    ],
)
@retried
def test_a_waveform_gets_its_fate(bench, reason, waveforms):
    assert bench.start(*KEPT).peer().hold().command(waveforms) == reason


@pytest.mark.parametrize(
    ("reason", "segments"),
    [
        ("delivered", [*PULSE, [249_800, 0]]),
        ("waveform_length", [*PULSE, [249_801, 0]]),
        ("waveform_length", [[1, 0], [100, -1000], [249_800, 0], [100, 1000]]),
        ("waveform_length", [*PULSE * 501, [250 * MS, 0]]),
        ("charge_density", [[1801, -1000], [1801, 1000], [250 * MS, 0]]),
    ],
)
@retried
def test_a_waveform_has_a_longest_length(bench, reason, segments):
    assert bench.start(*KEPT).peer().hold().command([[0, segments]]) == reason


@pytest.mark.parametrize(
    ("reason", "waveforms"),
    [
        ("delivered", [[0, [[30 * MS, 0], [30 * MS, 0], *PULSE]]]),
        ("stale", [[0, [[30 * MS, 0], [30 * MS + 1, 0], *PULSE]]]),
        ("empty", [[0, [[200 * MS, 0]]]]),
        ("channel", [[0, [[200 * MS, 0], *PULSE]], [1, PULSE]]),
    ],
)
@retried
def test_leading_silence_counts_towards_stale(bench, reason, waveforms):
    assert bench.start(*KEPT).peer().hold().command(waveforms, lead=40 * MS) == reason


@pytest.mark.parametrize(
    ("ticks", "steps", "gap", "reason"),
    [
        (MS, 1000, -1, "overlap"),
        (MS, 1000, 0, "charge_density"),
        (MS, 1000, 1, "charge_density"),
        (MS, 1000, 2 * MS - 1, "charge_density"),
        (MS, 1000, 2 * MS, "delivered"),
        (26 * MS, 1, 0, "phase_width"),
        (26 * MS, 1, 1, "delivered"),
    ],
)
@retried
def test_only_a_full_rest_ends_the_charge_of_a_phase(bench, ticks, steps, gap, reason):
    peer = bench.start(*KEPT).peer().hold()
    earlier, later = peer.fresh_frame(), peer.fresh_frame()
    onset = later * MS + 40 * MS
    first = peer.answer(earlier, onset, [[0, [[ticks, -steps], [ticks, steps]]]])
    second = peer.answer(later, onset + 2 * ticks + gap, [[0, [[ticks, steps], [ticks, -steps]]]])
    spoilt_if(onset - earlier * MS > WATCHDOG, "the two frames are far apart")
    assert (peer.fate(first), peer.fate(second)) == ("delivered", reason)


@pytest.mark.parametrize(("gap", "reason"), [(2 * MS - 1, "overlap"), (2 * MS, "delivered")])
@retried
def test_after_a_stop_a_rest_follows_the_uncut_end(bench, gap, reason):
    peer, operator = bench.start(*KEPT).peer(), bench.peer()
    assert peer.hold().command([[0, [*PULSE, [79_600, 0], *PULSE]]]) == "delivered"
    for _ in range(2):  # the rests do not add up
        operator.stop()
        operator.arm()
    onset = peer.tick + 80 * MS + gap
    assert peer.fate(peer.answer(peer.fresh_frame(), onset, [[0, PULSE]])) == reason


@retried
def test_no_waveform_outlasts_the_stream(bench):
    peer = bench.start(*KEPT, "--seconds", 0.28).peer().hold()
    assert peer.command([[0, [*PULSE, [240 * MS, 0]]]]) == "end_of_stream"
    assert peer.expect(BYE) == ["finished"]
    assert list(peer.samples) == list(range(280))
    assert bench.process.wait(30) == 0


@retried
def test_a_frame_that_is_not_finite_gets_no_pulse(bench):
    peer = bench.start(*KEPT, "--signal", "nan").peer().hold()
    assert peer.command([[0, PULSE]]) == "non_finite"
