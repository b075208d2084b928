"""The tests that every driver inherits. They need pytest.

    class TestMyAmplifier(SourceContract):
        @pytest.fixture
        def settings(self):
            return MyAmplifierSettings(port="/dev/ttyUSB0")

`StimulatorContract` plays pulses with no gate and no arming. Give it a fake or a dummy load.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import closing

import numpy as np
import pytest

from dbs_plant.drivers.base import Samples, Source, SourceSettings, Stimulator, StimulatorSettings
from dbs_protocol.safety.waveform import Waveforms

Played = Callable[[], list[Waveforms]]

_PATIENCE_S = 20.0


class _Contract:
    def test_the_settings_read_back_the_same(
        self, settings: SourceSettings | StimulatorSettings
    ) -> None:
        assert type(settings).model_validate(settings.model_dump(mode="json")) == settings

    def test_it_opens_again_once_closed(
        self, settings: SourceSettings | StimulatorSettings
    ) -> None:
        settings.build().close()
        settings.build().close()


class SourceContract(_Contract):
    """A subclass supplies the fixture `settings`, for a board that is streaming."""

    @pytest.fixture
    def source(self, settings: SourceSettings) -> Iterator[Source]:
        with closing(settings.build()) as source:
            yield source

    def test_samples_are_as_it_describes_them(self, source: Source) -> None:
        assert source.rate_hz >= 1
        assert len(set(source.channels)) == len(source.channels) > 0
        assert len(source.units) in (0, len(source.channels))
        for values, counters in _collect(source):
            assert values.dtype == np.float64
            assert values.shape[1:] == (len(source.channels),)
            assert (counters is None) == (source.counter_modulus is None)

    def test_a_counter_has_a_value_for_each_sample_and_rises(self, source: Source) -> None:
        if source.counter_modulus:
            reads = _collect(source, 50)
            counters = np.concatenate([each for _, each in reads if each is not None])
            assert len(counters) == sum(len(values) for values, _ in reads)
            assert (np.diff(counters) > 0).sum() > (np.diff(counters) < 0).sum()

    def test_reading_does_not_wait_for_samples(self, source: Source) -> None:
        assert any(source.read() is None for _ in range(200)), "every read gave samples"

    def test_samples_once_given_are_not_overwritten(self, source: Source) -> None:
        values = _collect(source, 1)[0].values
        kept = values.copy()
        _collect(source)
        np.testing.assert_array_equal(values, kept)


class StimulatorContract(_Contract):
    """A subclass supplies the fixture `settings`, and `played` if it can see the output."""

    @pytest.fixture
    def played(self) -> Played | None:
        """A function that lists all that has come out so far, in the form that `play` takes."""
        return None

    @pytest.fixture
    def stimulator(self, settings: StimulatorSettings) -> Iterator[Stimulator]:
        with closing(settings.build()) as stimulator:
            yield stimulator

    def test_it_describes_itself(self, stimulator: Stimulator) -> None:
        assert stimulator.channels >= 1
        assert 1000 <= stimulator.tick_hz <= 10**9
        assert 1e-9 <= stimulator.step_ma <= 10
        assert stimulator.shapes in ("any", "biphasic")
        assert stimulator.schedule_ahead_s >= 0

    def test_nothing_comes_out_unless_it_is_played(
        self, settings: StimulatorSettings, played: Played | None
    ) -> None:
        with closing(settings.build()) as stimulator:
            stimulator.prepare(_pulse(stimulator, 0.001, 1))
        assert played is None or played() == []

    def test_each_waveform_comes_out_once_and_exactly(
        self, stimulator: Stimulator, played: Played | None
    ) -> None:
        pulses = [_pulse(stimulator, 0.001, steps) for steps in (1, -3, -3, 2)]
        for pulse in pulses:
            stimulator.prepare(pulse)
            stimulator.play(pulse, 0.0)
            time.sleep(0.01)
            stimulator.idle()
        _expect(played, pulses)

    def test_closing_lets_a_waveform_end_whole(
        self, settings: StimulatorSettings, played: Played | None
    ) -> None:
        with closing(settings.build()) as stimulator:
            pulse = _pulse(stimulator, 0.01, 1)
            stimulator.prepare(pulse)
            stimulator.play(pulse, 0.0)
        _expect(played, [pulse])


def _collect(source: Source, count: int = 20) -> list[Samples]:
    """Read until there are `count` samples."""
    reads: list[Samples] = []
    deadline = time.monotonic() + _PATIENCE_S
    while sum(len(values) for values, _ in reads) < count:
        assert time.monotonic() < deadline, "the source gave too few samples"
        if (samples := source.read()) is not None:
            assert len(samples.values), "with nothing new, read must return None"
            reads.append(samples)
        time.sleep(0.001)
    return reads


def _pulse(stimulator: Stimulator, width_s: float, steps: int) -> Waveforms:
    """Balanced but lopsided, so that swapped phases show. It lasts four widths."""
    if stimulator.only_waveform:
        return ((0, stimulator.only_waveform),)
    ticks = round(width_s * stimulator.tick_hz)
    return ((0, ((ticks, -2 * steps), (ticks, 0), (2 * ticks, steps))),)


def _expect(played: Played | None, pulses: list[Waveforms]) -> None:
    if played is not None:
        deadline = time.monotonic() + _PATIENCE_S
        while len(played()) < len(pulses) and time.monotonic() < deadline:
            time.sleep(0.01)
        assert played() == pulses, f"{played()} came out, not {pulses}"
