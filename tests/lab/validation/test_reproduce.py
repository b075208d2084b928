from dbsloop.studies.jobs import Pool
from dbsloop.validation.reproduce import orieux
from dbsloop.validation.reproduce.sheet import Sheet
from support.shell import dbsloop


def test_a_verdict_follows_from_the_figures():
    sheet = Sheet(Pool(1), quick=True)
    sheet.number("near", 10, 10.4, 0.05)
    sheet.number("far", 10, 10.6, 0.05)
    sheet.claim("unclaimed", "", "1", None)
    assert [claim.verdict for claim in sheet.claims] == ["agrees", "differs", "ours only"]


def test_a_scan_is_run_plotted_and_judged(monkeypatch):
    monkeypatch.setattr(orieux, "_PERIODS", (1.1,))
    sheet = Sheet(Pool(1), quick=True)
    orieux._distractor(sheet)
    assert [claim.verdict for claim in sheet.claims] == ["agrees"]
    assert len(sheet.plots) == 2


def test_an_unknown_paper_is_named(tmp_path):
    assert "Did you mean 'zimet'" in dbsloop("reproduce", "zimmet", status=2, cwd=tmp_path).stderr
