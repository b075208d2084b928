"""Recordings that are damaged, unfinished or of another version, and figures that must not lie."""

import dataclasses
import shutil
from datetime import UTC, datetime

import numpy as np
import pytest
from mcap.reader import make_reader

import dbsloop
from dbs_protocol.wire.records import Event
from dbsloop.runs.recording import writer
from dbsloop.runs.recording.records import read_records
from dbsloop.runs.verify import verify
from dbsloop.session.results import write_results
from support.paths import SAMPLES
from support.runs import LOCKED


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """It has a chunk for each quarter of a second."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(writer, "_FLUSH_S", 0.0)
        return dbsloop.run(
            LOCKED, clock="inline", duration_s=1.5, out=tmp_path_factory.mktemp("run")
        )


def flipped(folder, into, position, bit=0):
    into.mkdir(exist_ok=True)
    shutil.copy(folder / "config.toml", into)
    content = bytearray((folder / "recording.mcap").read_bytes())
    content[position] ^= 1 << bit
    (into / "recording.mcap").write_bytes(content)
    return into


def chunks(folder):
    with (folder / "recording.mcap").open("rb") as file:
        indexes = make_reader(file).get_summary().chunk_indexes
    return [
        range(each.chunk_start_offset, each.chunk_start_offset + each.chunk_length)
        for each in indexes
    ]


@pytest.mark.long
def test_a_flipped_bit_costs_one_chunk_at_most_and_is_named(whole, tmp_path):
    parts = chunks(whole.folder)
    heads = [position for part in (parts[0], parts[3], parts[-1]) for position in part[:70]]
    for position in (*range(parts[0].start), *heads, *range(parts[0].start, parts[-1].stop, 997)):
        run = dbsloop.load(flipped(whole.folder, tmp_path, position, position % 8))
        kept = np.isfinite(run.samples[:, 0])
        assert kept.sum() >= 1250, position
        np.testing.assert_array_equal(
            run.samples[kept], whole.samples[run.first_sample :][: len(kept)][kept]
        )
        assert len(run.commands) >= len(whole.commands) - 5
        assert [each["name"] for each in run.events if each["side"] == "recorder"] == ["damaged"], (
            position
        )
        assert run.stimulation_start_s == whole.stimulation_start_s


def test_the_summary_and_verify_name_the_damage(whole, tmp_path):
    part = chunks(whole.folder)[2]
    folder = flipped(whole.folder, tmp_path, part[len(part) // 2])
    where = f"bytes {part.start} to {part.stop}"
    assert f"({where}, near 0.5 s)" in dbsloop.load(folder).summary["notes"][0]
    with pytest.raises(dbsloop.DbsloopError, match=f"damaged.*{where}"):
        verify(folder)


def test_a_damaged_recording_of_version_1_is_named_too(tmp_path):
    first, second = (
        flipped(SAMPLES / "run-v1", tmp_path / str(index), part[len(part) // 2])
        for index, part in enumerate(chunks(SAMPLES / "run-v1"))
    )
    assert dbsloop.load(second).summary["faults"] == {"damaged": 1}
    with pytest.raises(dbsloop.InputError, match="damaged: bytes"):
        dbsloop.load(first)  # that version describes the device only once


def test_a_run_names_its_version_and_date(whole):
    assert whole.summary["version"] == writer.this_version()
    assert abs(datetime.fromisoformat(whole.summary["date"]) - datetime.now(UTC)).days == 0


@pytest.mark.parametrize("version", ["this", "0.0.7"])
def test_verify_blames_another_version_only_if_there_is_one(tmp_path, monkeypatch, version):
    if version != "this":
        monkeypatch.setattr(writer, "this_version", lambda: version)
    dbsloop.run(LOCKED, clock="inline", duration_s=0.5, out=tmp_path)
    assert verify(tmp_path).commands
    config = tmp_path / "config.toml"
    config.write_text(config.read_text().replace("gain_ma = -0.5", "gain_ma = -0.4"))
    with pytest.raises(dbsloop.DbsloopError, match="differ") as error:
        verify(tmp_path)
    assert ("another version: dbsloop 0.0.7" in str(error.value)) == (version != "this")


@pytest.mark.parametrize("last_word", [None, "telemetry_lost"])
def test_a_run_that_is_not_recorded_whole_fails_and_says_so(tmp_path, monkeypatch, last_word):
    def write(self, side, records):
        if side == "plant" and any(map(writer.is_end, records)):
            records = [Event(0.0, last_word), *records] if last_word else []
        original(self, side, records)

    original = writer.Recorder.write
    monkeypatch.setattr(writer.Recorder, "write", write)
    with pytest.raises(dbsloop.DbsloopError, match="not whole"):
        dbsloop.run(LOCKED, clock="inline", duration_s=0.6, out=tmp_path)
    assert (last_word or "unfinished") in dbsloop.load(tmp_path).summary["faults"]


def test_a_stored_recording_of_version_2_opens_whole_with_its_journal():
    """Its plant was killed in the middle of a waveform, and a stop had cut an earlier one."""
    run = dbsloop.load(SAMPLES / "run-v2")
    assert run.commands[["outcome", "reason"]].tolist() == [
        ("delivered", ""),
        ("delivered", "cut"),
        ("uncertain", "unfinished"),
    ]
    assert (run.summary["net_charge_nc"], run.summary["uncertain_charge_nc"]) == (0, 200)
    assert (run.samples.shape, len(run.stimulation), len(run.uncertain)) == ((61, 1), 4, 2)
    assert run.summary["faults"] == {"unfinished": 1}


def test_a_stimulus_that_would_outlast_a_stop_is_refused_at_the_start():
    burst = {"pulses": 100, "pause_us": 200_000, "width_us": 10}
    with pytest.raises(dbsloop.InputError, match="max_waveform_ms allows 250"):
        dbsloop.run(LOCKED, {"controller.strategy.burst": burst}, clock="inline", duration_s=1)


def test_lateness_in_sending_counts_against_the_budget_and_can_show_a_late_pulse():
    stored = dbsloop.load(SAMPLES / "run-v1")

    def summary(lateness_us):
        times = {
            "send_lateness_us": np.full(500, lateness_us),
            "round_trip_us": np.full(500, 600.0),
        }
        return dataclasses.replace(stored, frames=stored.frames | times).summary

    assert (summary(399.0)["frames"]["over_budget"], summary(399.0)["played_late"]) == (0, 0)
    assert summary(401.0)["frames"]["over_budget"] == 500
    assert summary(2000.0)["played_late"] == 7


def test_pulses_are_read_and_exported_even_if_only_the_journal_has_anything(tmp_path):
    folder = shutil.copytree(SAMPLES / "run-v2", tmp_path / "run")
    content = (folder / "recording.mcap").read_bytes()
    (folder / "recording.mcap").write_bytes(content[: content.index(b"zstd")])
    run = dbsloop.load(folder)
    assert run.commands["outcome"].tolist() == ["delivered", "delivered", "uncertain"]
    assert [each for each in run.to_mne().annotations.description if "BAD" not in each] == [
        *["stimulus"] * 2,
        "uncertain stimulus",
    ]
    assert "breaks off" in write_results(run, folder).read_text()


def test_a_plant_that_restarted_beside_its_controller_has_its_own_stream(whole, tmp_path):
    (folder := tmp_path / "again").mkdir()
    shutil.copy(whole.folder / "config.toml", folder)
    with writer.recorder(folder, ("plant",)) as file:
        file.write("controller", [Event(0.0, "device", values=whole.device | {"stream": 1})])
        for side, record in read_records(whole.folder):
            if side == "plant":
                file.write(side, [record])
    np.testing.assert_array_equal(dbsloop.load(folder).samples, whole.samples)
