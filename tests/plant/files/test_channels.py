import pytest

from dbs_plant.files import read_signal
from dbs_protocol.errors import InputError


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "a.csv"
    rows = (f"{i / 100},{i % 2},{i % 3},{i % 5},{i % 7}" for i in range(50))
    path.write_text("\n".join(["time,Left,LEFT,EEG O2 (uV),0", *rows]))
    return path


@pytest.mark.parametrize(
    ("channel", "name"),
    [("LEFT", "LEFT"), (" eeg o2 ", "EEG O2 (uV)"), ("1", "LEFT"), ("0", "0"), (0, "Left")],
)
def test_a_name_comes_before_an_index(path, channel, name):
    signal = read_signal(path, channel)
    assert (signal.name, signal.notes) == (name, ())


def test_the_default_is_the_first_signal_with_a_note(path):
    signal = read_signal(path)
    assert signal.name == "Left"
    assert "--channel" in signal.notes[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"channel": "left"}, "matches 'Left' and 'LEFT'"),
        ({"channel": "O2"}, r"Did you mean 'EEG O2 \(uV\)'.*0: 'Left'"),
        ({"channel": "time"}, "not a signal channel"),
        ({"reference": 4}, "--reference 4 is out of range"),
        ({"channel": -1}, "out of range"),
        ({"channel": "LEFT", "reference": 1}, "both the channel and the reference"),
        ({"rate_hz": 0}, "--rate"),
        ({"rate_hz": float("nan")}, "--rate"),
    ],
)
def test_a_wrong_option_is_named(path, options, message):
    with pytest.raises(InputError, match=message):
        read_signal(path, **options)
