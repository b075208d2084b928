import csv
import os
import subprocess
import sys
from contextlib import ExitStack

import pytest

from dbsloop import InputError
from dbsloop.config import load_config
from dbsloop.studies import compare, sweep
from dbsloop.studies.jobs import Job, Pool
from support.shell import as_json, dbsloop, free_endpoint, started, wait_for

SMALL = {"plant.model.size": 100, "duration_s": 3}
SWEEP = ["sweep", "self-tuning", "--set", "plant.model.size=100", "--duration", 3, "--seeds", 2]
SWEEP += ["--grid", "plant.model.psi=0:1.5:4", "--grid", "plant.model.coupling=0.03,0.04"]


def done(folder):
    path = folder / "progress.jsonl"
    return len(path.read_text().splitlines()) - 1 if path.exists() else 0


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = tmp_path_factory.mktemp("local")
    assert as_json(*SWEEP, "--workers", 1, "--out", folder)["runs"] == 16
    return (folder / "sweep.csv").read_text()


def test_the_table_is_tidy(local):
    rows = list(csv.DictReader(local.splitlines()))
    assert list(rows[0])[:3] == ["plant.model.psi", "plant.model.coupling", "seed"]
    assert len({tuple(row.values())[:3] for row in rows}) == len(rows) == 16
    assert all(float(row["suppression"]) > 0 and not row["error"] for row in rows)


def test_an_interrupted_sweep_resumes(local, tmp_path):
    with started(*SWEEP, "--out", tmp_path) as process:
        wait_for(lambda: done(tmp_path) >= 3, "some points")
        process.send_signal(2)
        process.wait(60)
    dbsloop(*SWEEP, "--out", tmp_path, "--workers", 1)
    assert done(tmp_path) == 16
    assert (tmp_path / "sweep.csv").read_text() == local
    other = dbsloop(*SWEEP, "--seeds", 3, "--out", tmp_path, status=2)
    assert "a different sweep" in other.stderr


def test_a_cluster_gives_the_same_table_though_a_worker_is_killed(local, tmp_path):
    address = free_endpoint()
    quiet = {"stderr": subprocess.DEVNULL, "cwd": tmp_path}
    common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:

        def dask(*words):
            process = subprocess.Popen([sys.executable, "-m", "dask", *words, *common], **quiet)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        dask("scheduler", "--port", address.rpartition(":")[2])
        workers = [dask("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)]
        with started(*SWEEP, "--scheduler", address, "--out", tmp_path / "out") as process:
            wait_for(lambda: done(tmp_path / "out") >= 6 or process.poll(), "half of the points")
            workers[0].kill()
            assert process.wait(120) == 0, process.stderr.read()
    assert (tmp_path / "out" / "sweep.csv").read_text() == local


def test_a_failed_point_does_not_end_the_sweep(tmp_path):
    grid = {"controller.strategy.max_current_ma": [-1, 1], "plant.rate_hz": [30, 1000]}
    rows = sweep.sweep("self-tuning", SMALL, grid, [0], tmp_path, Pool(1))
    assert [bool(row["error"]) for row in rows] == [True, True, True, False]
    assert "twice" in rows[2]["error"]
    with pytest.raises(InputError, match="Did you mean"):
        sweep.sweep("self-tuning", SMALL, {"plant.model.pis": [0]}, [0], tmp_path / "new", Pool(1))


def test_a_job_that_kills_its_process_fails_alone():
    jobs = {"bad": Job(os._exit, (1,))} | {each: Job(abs, (each,)) for each in (-1, -2, -3, -4)}
    results = dict(Pool(2).run(jobs, ""))
    assert "died" in str(results.pop("bad"))
    assert results == {-1: 1, -2: 2, -3: 3, -4: 4}


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("a=1,2.5", [1, 2.5]),
        ("a=0:1:3", [0, 0.5, 1]),
        ("a=off,sham", ["off", "sham"]),
        ("a=[[1,2]]", [[1, 2]]),
    ],
)
def test_a_grid_s_values(text, values):
    assert sweep.parse_axis(text) == ("a", values)


@pytest.mark.parametrize("preset", ["self-tuning", "clinical"])
def test_a_comparison_has_a_sham_of_the_same_energy_and_no_stimulation(preset):
    rows = compare.compare(load_config(preset, {"duration_s": 7}), ["continuous"], [0], Pool(1))
    found = {row["strategy"]: row for row in rows}
    assert list(found) == ["self-tuning", "continuous", "off", "matched sham"]
    own, sham = found["self-tuning"], found["matched sham"]
    assert sham["energy_ma2_s"] == pytest.approx(own["energy_ma2_s"], rel=0.3)
    assert own["suppression"] > 10 > 1.5 > sham["suppression"]
    assert found["off"]["energy_ma2_s"] == 0
    assert len(compare.plot(rows)) == 1
