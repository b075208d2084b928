"""Each file is written from known values, which are the source of truth."""

import json
import sys

import edfio
import h5py
import numpy as np
import pytest
from scipy.io import savemat

from dbs_plant.files import read_signal
from dbs_protocol.errors import InputError

DATA = np.random.default_rng(0).integers(-30000, 30000, (2, 500)).astype(np.int16)
DIFFERENCE = DATA[0].astype(float) - DATA[1]


@pytest.mark.parametrize("array", [DATA, DATA.T, DATA.astype(">f4")])
def test_npy_either_way_round_with_no_overflow(tmp_path, array):
    np.save(tmp_path / "a.npy", array)
    np.testing.assert_array_equal(read_signal(tmp_path / "a.npy", 0, "1", 250).values, DIFFERENCE)


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (np.array([{}]), "Python objects"),
        (DATA * 1j, "complex"),
        (np.ones((2, 3, 40)), "shape"),
        (np.ones(40), "flat"),
        (np.full(40, np.nan), "missing"),
        (np.arange(5), "too few"),
        (np.empty(0), "no signal|too few"),
    ],
)
def test_npy_that_is_no_signal(tmp_path, array, cause):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(InputError, match=cause):
        read_signal(tmp_path / "a.npy", rate_hz=250)


def test_mat_struct_with_rate_time_and_labels(tmp_path):
    labels = np.array(["left", "right"], dtype=object)
    data = {"trial": DATA, "time": np.arange(500) / 250, "fsample": 250, "label": labels}
    savemat(tmp_path / "a.mat", {"fs": 10, "data": data})
    signal = read_signal(tmp_path / "a.mat", "left", "right")
    np.testing.assert_array_equal(signal.values, DIFFERENCE)
    assert (signal.rate_hz, signal.name) == (250, "left - right")


def test_mat_rate_from_a_time_vector(tmp_path):
    savemat(tmp_path / "a.mat", {"t": np.arange(500) / 512, "lfp": DATA[0]})
    signal = read_signal(tmp_path / "a.mat")
    assert (signal.rate_hz, signal.name, signal.notes) == (512, "lfp", ())


def test_mat_v73(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file["data/values"] = DATA.T
        file["data/Fs"] = [[250.0]]
        for label in ("left", "right"):
            file[f"#refs#/{label}"] = np.array([[ord(c)] for c in label], dtype=np.uint16)
            file[f"#refs#/{label}"].attrs["MATLAB_class"] = np.bytes_("char")
        references = [[file["#refs#/left"].ref, file["#refs#/right"].ref]]
        file.create_dataset("data/labels", data=references, dtype=h5py.ref_dtype)
    signal = read_signal(tmp_path / "a.mat", "left", "right")
    np.testing.assert_array_equal(signal.values, DIFFERENCE)
    assert signal.rate_hz == 250


@pytest.mark.parametrize("kind", ["Edf", "Bdf"])
def test_edf_channels_keep_their_own_rates(tmp_path, kind, capsys):
    path = tmp_path / f"a.{kind.lower()}"
    signals = [
        getattr(edfio, f"{kind}Signal")(v / 100, len(v) / 2, label=label, physical_dimension="uV")
        for label, v in (("fast", DATA[0]), ("slow", DATA[1, :100]))
    ]
    getattr(edfio, kind)(signals).write(path)
    signal = read_signal(path, "slow")
    np.testing.assert_allclose(signal.values, DATA[1, :100] * 1e-8, atol=1e-8)
    assert (signal.rate_hz, signal.notes) == (50, ())
    with pytest.raises(InputError, match="250 Hz and 50 Hz"):
        read_signal(path, "fast", "slow")
    path.write_bytes(path.read_bytes()[:-10])
    assert "cut short" in read_signal(path, "slow").notes[0]
    assert capsys.readouterr() == ("", "")


def test_brainvision_from_any_of_its_files(tmp_path):
    (tmp_path / "a.vhdr").write_text(
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nDataFile=a.eeg\n"
        "MarkerFile=a.vmrk\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels=2\n"
        "SamplingInterval=4000\n[Binary Infos]\nBinaryFormat=INT_16\n"
        "[Channel Infos]\nCh1=a,,1,uV\nCh2=b,,1,uV\n"
    )
    (tmp_path / "a.vmrk").write_text(
        "Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\n"
    )
    DATA.T.astype("<i2").tofile(tmp_path / "a.eeg")
    for suffix in ("vhdr", "eeg", "vmrk"):
        signal = read_signal(tmp_path / f"a.{suffix}", "b", "a")
        np.testing.assert_allclose(signal.values, -DIFFERENCE * 1e-6)
        assert signal.rate_hz == 250
    (tmp_path / "a.eeg").unlink()
    with pytest.raises(InputError, match=r"missing.*a\.eeg"):
        read_signal(tmp_path / "a.vhdr")


def test_without_mne_the_error_gives_the_command(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "mne", None)
    (tmp_path / "a.edf").write_text("0")
    with pytest.raises(InputError, match="pip install mne"):
        read_signal(tmp_path / "a.edf")


def test_percept_repeats_and_lost_packets(tmp_path):
    def stream(start, ticks):
        return {
            "Channel": "ZERO_TWO_LEFT",
            "SampleRateInHz": 250,
            "FirstPacketDateTime": start,
            "GlobalPacketSizes": "62,63," * 4,
            "TicksInMses": "".join(f"{(3_276_000 + 250 * tick) % 3_276_800}," for tick in ticks),
            "TimeDomainData": DATA[0].tolist(),
        }

    path = tmp_path / "a.json"
    streams = [stream("10:00", range(8)), stream("11:00", [0, 1, 4, 5, 6, 7, 8, 9])]
    path.write_text(json.dumps({"BrainSenseTimeDomain": streams}))
    np.testing.assert_array_equal(read_signal(path, "ZERO_TWO_LEFT").values, DATA[0])
    expected = np.insert(DATA[0].astype(float), [125] * 125, np.nan)
    np.testing.assert_array_equal(read_signal(path, "ZERO_TWO_LEFT #2").values, expected)
    with pytest.raises(InputError, match="start at 10:00 and 11:00"):
        read_signal(path, 0, 1)


@pytest.mark.parametrize("suffix", ["npy", "mat", "edf", "bdf", "vhdr", "eeg", "json", "csv"])
@pytest.mark.parametrize("content", [b"", b"{}", b"some words\n" * 50, bytes(range(256)) * 4])
def test_other_content_is_an_input_error(tmp_path, suffix, content):
    (tmp_path / f"a.{suffix}").write_bytes(content)
    with pytest.raises(InputError):
        read_signal(tmp_path / f"a.{suffix}", rate_hz=250)
