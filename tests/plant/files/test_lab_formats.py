"""Each file is written from known values, by its own library or by its format's description."""

import json
from datetime import UTC, datetime

import edfio
import h5py
import numpy as np
import pytest
from scipy.io import savemat, wavfile

import dbsloop
from dbs_plant.files import matfile, read_signal
from dbs_protocol import InputError
from support import lab_files

DATA = np.random.default_rng(0).integers(-3000, 3000, (2, 2048)).astype("<i2")


def wav(folder, data):
    wavfile.write(folder / "a.wav", 1000, data.T.copy())
    return folder / "a.wav", 1.0


def by_mne(name):
    def write(folder, data):
        import mne

        raw = mne.io.RawArray(1e-6 * data, mne.create_info(2, 1000, "eeg"), verbose=False)
        (raw.save if ".fif" in name else raw.export)(folder / name, verbose=False)
        return folder / name, 1e-6

    write.__name__ = name
    return write


def nwb(folder, data, timing=None):
    from pynwb import NWBHDF5IO, NWBFile, TimeSeries

    file = NWBFile("a test", "a", datetime(2024, 1, 1, tzinfo=UTC))
    file.add_acquisition(TimeSeries(name="a lamp", data=np.arange(99.0), unit="lux", rate=1.0))
    timing = timing or {"rate": 1000.0}
    file.add_acquisition(
        TimeSeries(name="lfp", data=data.T, unit="volts", conversion=2.0, **timing)
    )
    with NWBHDF5IO(folder / "a.nwb", "w") as io:
        io.write(file)
    return folder / "a.nwb", 2.0


def nwb_with_times(folder, data):
    return nwb(folder, data, {"timestamps": 5 + np.arange(data.shape[1]) / 1000})


def labchart(folder, data):
    """Two blocks, of which the second lacks the first channel."""
    count = data.shape[1]
    starts = np.array([[1, -1], [count + 1, 2 * count + 1]])
    variables = {
        "data": np.append(data, data[0]),
        "datastart": starts,
        "dataend": starts + count - 1,
    }
    variables |= {"samplerate": np.full((2, 2), 1000), "titles": ["STN", "ACC"]}
    savemat(folder / "a.mat", variables | {"scaleunits": np.full((2, 2), 0.5)})
    return folder / "a.mat", 0.5


def exported(name, variables):
    def write(folder, data):
        savemat(folder / "a.mat", variables(data))
        return folder / "a.mat", 1.0

    write.__name__ = name
    return write


def summit(folder, data, lost=()):
    packets = [
        {
            "Header": {
                "dataTypeSequence": (250 + start // 64) % 256,
                "systemTick": (60_000 + 10 * (start + 64) + start // 64 % 3 * 9) % 65_536,
                "timestamp": {"seconds": 600_000_000 + (start + 64) // 1000},
            },
            "SampleRate": 2,
            "ChannelSamples": [
                {"Key": key, "Value": row[start : start + 64].tolist()}
                for key, row in enumerate(data)
            ],
        }
        for start in range(0, data.shape[1], 64)
        if start // 64 not in lost
    ]
    packets[3:5] = packets[4], packets[3], packets[4]  # out of order, and twice
    (folder / "RawDataTD.json").write_text(json.dumps([{"TimeDomainData": packets}])[:-3])
    return folder / "RawDataTD.json", 1.0


WRITERS = [
    *(getattr(lab_files, each) for each in ("spike2", "open_ephys", "open_ephys_binary", "intan")),
    *(getattr(lab_files, each) for each in ("neuralynx", "blackrock", "tdt", "alpha_omega")),
    *(lab_files.xdf, lab_files.biopac, wav, nwb, nwb_with_times, labchart, summit),
    *map(by_mne, ("a_raw.fif", "a_raw.fif.gz", "a.set", "a.vhdr")),
    exported("biopac_mat", lambda data: {"data": data.T, "isi": 1, "isi_units": "ms"}),
    exported(
        "alpha_omega_mat", lambda d: {"A": d[0], "A_KHz": 1, "B": d[1], "B_KHz": 1, "C_KHz": 9}
    ),
    exported(
        "spike2_mat",
        lambda data: {f"c{i}": {"values": row, "interval": 0.001} for i, row in enumerate(data)},
    ),
]


@pytest.mark.parametrize("write", WRITERS, ids=lambda write: write.__name__)
def test_it_opens_and_damage_is_named(tmp_path, write, capsys):
    path, step = write(tmp_path, DATA)
    capsys.readouterr()
    for channel, row in ((None, DATA[0]), (1, DATA[1])):
        signal = read_signal(path, channel)
        np.testing.assert_allclose(signal.values / step, row, atol=0.01)
        assert signal.rate_hz == pytest.approx(1000)
    assert capsys.readouterr() == ("", "")
    for each in tmp_path.rglob("*.*"):
        each.is_file() and each.write_bytes(bytes(range(256)))
    with pytest.raises(InputError):
        read_signal(path)


def test_tdts_own_reader_agrees(tmp_path):
    import tdt

    path, _ = lab_files.tdt(tmp_path, DATA)
    theirs = tdt.read_block(str(tmp_path)).streams["LFP1"]
    np.testing.assert_array_equal(read_signal(path, 1).values, theirs.data[1])


def test_mnes_reader_of_blackrock_agrees(tmp_path):
    import mne

    path, _ = lab_files.blackrock(tmp_path, DATA)
    theirs = mne.io.read_raw_nsx(path, verbose=False).get_data()
    np.testing.assert_allclose(1e-6 * read_signal(path, 1).values, theirs[1])


@pytest.mark.parametrize(
    ("write", "name"),
    [(lab_files.open_ephys, "100_CH2.continuous"), (lab_files.neuralynx, "CSC1.ncs")],
)
def test_one_file_of_a_folder_is_its_own_channel(tmp_path, write, name):
    _, step = write(tmp_path, DATA)
    np.testing.assert_allclose(read_signal(tmp_path / name).values / step, DATA[1], atol=0.01)


def test_pauses_and_lost_packets_are_gaps(tmp_path):
    paused = read_signal(lab_files.neuralynx(tmp_path, DATA, pause_us=500_000)[0])
    np.testing.assert_allclose(paused.values, np.insert(DATA[0] * 1.0, [1024] * 500, np.nan))
    lossy = read_signal(summit(tmp_path, DATA, lost=(10, 11))[0]).values
    assert np.isnan(lossy).sum() == pytest.approx(128, abs=2)
    np.testing.assert_array_equal(lossy[np.isfinite(lossy)], np.delete(DATA[0], range(640, 768)))


def test_a_paused_edf_has_a_gap_and_a_slow_channel_is_no_default(tmp_path):
    signals = [edfio.EdfSignal(np.arange(4.0) % 3, 1, label="SpO2")]
    signals.append(edfio.EdfSignal(DATA[0, :1000] / 1, 250, label="STN", physical_dimension="uV"))
    content = edfio.Edf(signals, annotations=[]).to_bytes().replace(b"EDF+C", b"EDF+D")
    content = content.replace(b"+2\x14\x14", b"+7\x14\x14").replace(b"+3\x14\x14", b"+8\x14\x14")
    (tmp_path / "a.edf").write_bytes(content)
    signal = read_signal(tmp_path / "a.edf")
    assert (signal.name, signal.unit) == ("STN", "V")
    expected = np.insert(DATA[0, :1000] * 1e-6, [500] * 1250, np.nan)
    np.testing.assert_allclose(signal.values, expected, atol=1e-7)


def test_newer_percept_keys_and_losses_with_no_ticks(tmp_path):
    stream = {"SampleRateInHz": 250, "TimeDomainDatainMicroVolts": DATA[0, :499].tolist()}
    stream["GlobalPacketSizes"] = "[62, 63, 62, 63, 62, 62, 63, 62]"
    stream |= {"GlobalSequences": "252,253,254,255,0,2,3,4,", "TicksInMs": ""}
    (tmp_path / "a.json").write_text(json.dumps({"Surveys": [{"Survey": [stream]}]}))
    expected = np.insert(DATA[0, :499] * 1.0, [312] * 63, np.nan)
    np.testing.assert_array_equal(read_signal(tmp_path / "a.json").values, expected)


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_records_are_not_channels(tmp_path, turn):
    signal = np.sin(0.1 * np.arange(20_480)) + np.resize(DATA, 20_480) / 1e5
    records = turn(signal.reshape(-1, 512))
    np.save(tmp_path / "a.npy", records)
    savemat(tmp_path / "a.mat", {"Samples": records, "SampleFrequencies": np.full(40, 250)})
    np.savetxt(tmp_path / "a.csv", records, delimiter=",")
    for name, rate_hz in (("a.npy", 250), ("a.mat", None), ("a.csv", 250)):
        np.testing.assert_allclose(read_signal(tmp_path / name, rate_hz=rate_hz).values, signal)


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_a_large_matlab_matrix_is_read_a_channel_at_a_time(tmp_path, monkeypatch, turn):
    monkeypatch.setattr(matfile, "VALUES_AT_ONCE", 100)
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file["data"], file["fs"] = turn(DATA), [[250.0]]
    np.testing.assert_array_equal(read_signal(tmp_path / "a.mat", 1).values, DATA[1])


def test_a_runs_folder_and_its_exports(tmp_path):
    from dbsloop.runs.export.mne_raw import export_fif
    from dbsloop.runs.export.nwb import export_nwb

    run = dbsloop.run("default", duration_s=0.2, clock="inline", out=tmp_path)
    exports = [*export_fif(run, tmp_path), *export_nwb(run, tmp_path)]
    for path in (tmp_path, tmp_path / "recording.mcap", *exports):
        signal = read_signal(path)
        np.testing.assert_allclose(signal.values, run.samples[:, 0], atol=1e-6)
        assert signal.rate_hz == 1000


def test_an_unknown_format_gets_the_list(tmp_path):
    (tmp_path / "a.xyz").write_bytes(bytes(range(256)))
    for path in (tmp_path, tmp_path / "a.xyz"):
        with pytest.raises(InputError, match=r"These are read: .*Spike2.*XDF"):
            read_signal(path)
