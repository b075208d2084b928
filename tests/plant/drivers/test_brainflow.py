import sys
from contextlib import closing

import numpy as np
import pytest

from dbs_plant.drivers.brainflow import BrainFlowSettings
from dbs_plant.drivers.contracts import SourceContract
from dbs_plant.drivers.lsl import LslMarkersSettings, LslSourceSettings
from dbs_plant.drivers.pulse_pal import PulsePalSettings
from dbs_protocol.errors import InputError
from support.boards import assert_locked_and_balanced, run_until_it_has_pulsed
from support.shell import wait_for


class TestSyntheticBoard(SourceContract):
    @pytest.fixture
    def settings(self):
        return BrainFlowSettings()


def test_the_playback_board_gives_the_chosen_rows_and_the_counter(tmp_path):
    table = np.arange(32.0) + np.zeros((50, 1))
    table[:, 0], table[:, 30] = np.arange(50), 1 + np.arange(50) / 250
    np.savetxt(tmp_path / "board.tsv", table, "%f", "\t")
    connection = {"path": str(tmp_path / "board.tsv"), "master_board": -1}
    settings = BrainFlowSettings(board_id=-3, rows=(4, 2), connection=connection)
    with closing(settings.build()) as source:
        values, counters = wait_for(source.read, "samples")
    assert (source.channels, values[0].tolist(), counters[0]) == (("row4", "row2"), [4, 2], 0)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"rows": [32]}, "from 0 to 31"),
        ({"board_id": -3}, "master_board"),
        ({"board_id": -3, "connection": {"master_board": -1, "path": "absent"}}, "cannot open"),
    ],
)
def test_wrong_settings_are_named(keys, message):
    with pytest.raises(InputError, match=message):
        BrainFlowSettings(**keys).build()


@pytest.mark.parametrize(
    ("settings", "module", "package"),
    [
        (BrainFlowSettings(), "brainflow.board_shim", "brainflow"),
        (LslSourceSettings(), "pylsl", "pylsl"),
        (LslMarkersSettings(), "pylsl", "pylsl"),
        (PulsePalSettings(port="", ma_per_volt=1), "serial", "pyserial"),
    ],
)
def test_a_missing_extra_is_named(monkeypatch, settings, module, package):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=f"pip install {package}"):
        settings.build()


def test_the_preset_locks_pulses_to_the_synthetic_rhythm(tmp_path):
    assert_locked_and_balanced(run_until_it_has_pulsed(tmp_path, "brainflow"))
