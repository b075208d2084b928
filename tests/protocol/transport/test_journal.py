import pytest

from dbs_protocol.transport import journal
from dbs_protocol.transport.journal import FileJournal, Lease, read_journal
from dbs_protocol.wire.records import Event

RECORDS = [Event(float(index), "test") for index in range(3)]


@pytest.fixture
def lease(tmp_path):
    return Lease(tmp_path / "lease")


def test_a_cut_or_a_flipped_bit_costs_one_record(tmp_path, lease):
    kept = FileJournal(tmp_path / "j", lease)
    assert all(map(kept.keep, RECORDS))
    whole = (tmp_path / "j").read_bytes()
    size = len(whole) // 3
    for position in range(len(whole)):
        assert list(read_journal(whole[:position])) == RECORDS[: position // size]
        flipped = bytearray(whole)
        flipped[position] ^= 1 << position % 8
        expected, start = RECORDS.copy(), position // size * size
        detail = f"bytes {start} to {start + size} of the journal"
        expected[position // size] = Event(0.0, "damaged", detail)
        assert list(read_journal(bytes(flipped))) == expected


def test_a_full_disk_is_named_and_keeps_nothing(lease):
    full = FileJournal("/dev/full", lease)
    assert not full.keep(RECORDS[0])
    assert "No space left" in str(full.failure)


def test_a_lease_runs_from_the_last_sign_however_late_that_is_read(monkeypatch, lease, tmp_path):
    times_s = iter([5.0, 10.0, 10.5, 11.4, 11.6, 12.0, 13.1])
    monkeypatch.setattr(journal, "monotonic", lambda: next(times_s))
    recorder = Lease(tmp_path / "lease")
    assert not lease.holds()
    recorder.renew()
    recorder.renew()
    assert (lease.holds(), lease.holds()) == (True, False)
    recorder.renew()
    assert not lease.holds()
