import os

import pytest

from dbs_protocol import journal
from dbs_protocol.journal import FileJournal, Lease, read_journal
from dbs_protocol.telemetry import Event

RECORDS = [Event(float(index), "test") for index in range(3)]


@pytest.fixture
def pipe():
    ends = os.pipe()
    yield ends
    for end in ends:
        os.close(end)


def test_a_cut_or_a_flipped_bit_costs_one_record(tmp_path, pipe):
    kept = FileJournal(tmp_path / "j", Lease(pipe[0]))
    assert all(map(kept.keep, RECORDS))
    whole = (tmp_path / "j").read_bytes()
    size = len(whole) // 3
    for position in range(len(whole)):
        assert list(read_journal(whole[:position])) == RECORDS[: position // size]
        flipped = bytearray(whole)
        flipped[position] ^= 1 << position % 8
        others = [each for index, each in enumerate(RECORDS) if index != position // size]
        assert list(read_journal(bytes(flipped))) == others


def test_a_full_disk_is_named_and_keeps_nothing(pipe):
    full = FileJournal("/dev/full", Lease(pipe[0]))
    assert not full.keep(RECORDS[0])
    assert "No space left" in str(full.failure)


def test_a_lease_runs_out_unless_it_is_renewed(monkeypatch, pipe):
    times_s = iter([0.0, 0.4, 0.6, 0.7, 1.1, 1.3])
    monkeypatch.setattr(journal, "monotonic", lambda: next(times_s))
    lease = Lease(pipe[0])
    assert (lease.holds(), lease.holds()) == (True, False)
    os.write(pipe[1], b"...")
    assert (lease.holds(), lease.holds(), lease.holds()) == (True, True, False)
