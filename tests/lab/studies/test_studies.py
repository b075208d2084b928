import csv
import json
import multiprocessing
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from typer.testing import CliRunner

from dbs_protocol.wire.table import StimulusTable
from dbsloop import DbsloopError, InputError
from dbsloop.cli import app
from dbsloop.config import load_config
from dbsloop.studies import compare, jobs, sweep
from dbsloop.studies.jobs import Job, Pool
from support.shell import wait_for

SMALL = {"plant.model.size": 20, "controller.baseline_s": 0.5, "duration_s": 1}
SWEEP = ["sweep", "vulnerable-phase", *(f"--set={key}={value}" for key, value in SMALL.items())]
SWEEP += ["--grid", "plant.model.psi=0:1.5:2", "--grid", "plant.model.coupling=0.03,0.04"]
RUNS = 8
ONLY_IF_HUNG_S = 600


def sweep_into(folder, *options, seeds=2):
    words = [*SWEEP, "--seeds", seeds, "--out", folder, "--json", *options]
    result = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == 0
    assert json.loads(result.stdout)["runs"] == RUNS
    return (folder / "sweep.csv").read_text()


def done(folder):
    return len((folder / "progress.jsonl").read_text().splitlines()) - 1


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("local")
    sweep_into(folder, "--workers", 1)
    return folder


@pytest.fixture
def local(finished):
    return (finished / "sweep.csv").read_text()


def test_the_table_is_tidy(local):
    rows = list(csv.DictReader(local.splitlines()))
    assert list(rows[0])[:3] == ["plant.model.psi", "plant.model.coupling", "seed"]
    assert len({tuple(row.values())[:3] for row in rows}) == len(rows) == RUNS
    assert len({row["suppression"] for row in rows}) == RUNS
    assert all(float(row["suppression"]) > 0 and not row["error"] for row in rows)


def test_an_interrupted_sweep_resumes(local, tmp_path, monkeypatch):
    """The last point is left to another process, which must give the same figures."""
    run = Pool.run

    def interrupted(pool, jobs, label):
        yield from run(pool, dict(list(jobs.items())[:-1]), label)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Pool, "run", interrupted)
        with pytest.raises(DbsloopError, match="To resume"):
            sweep_into(tmp_path, "--workers", 1)
    assert done(tmp_path) == RUNS - 1
    assert sweep_into(tmp_path, "--workers", 2) == local
    assert done(tmp_path) == RUNS
    with pytest.raises(InputError, match="a different sweep"):
        sweep_into(tmp_path, seeds=3)


def test_a_cluster_gives_the_same_table_though_a_worker_is_killed(finished, local, tmp_path):
    """The first worker is frozen until it holds jobs, and so is sure to die with some."""
    from distributed import LocalCluster

    journal = (finished / "progress.jsonl").read_text().splitlines()
    (tmp_path / "progress.jsonl").write_text("\n".join(journal[:-3]))
    host = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    options = {"processes": False, "protocol": "tcp://", "scheduler_kwargs": {"dashboard": False}}
    with (
        ThreadPoolExecutor(1) as thread,
        LocalCluster(n_workers=0, threads_per_worker=1, **host, **options) as cluster,
    ):
        address, workers = cluster.scheduler_address, cluster.scheduler.workers
        command = [sys.executable, "-m", "dask", "worker", address, "--no-nanny", "--no-dashboard"]
        command += ["--host", host["host"], "--dashboard-address", host["dashboard_address"]]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL, cwd=tmp_path) as doomed:
            try:
                wait_for(lambda: cluster.scheduler.running, "the worker", ONLY_IF_HUNG_S)
                doomed.send_signal(signal.SIGSTOP)
                table = thread.submit(sweep_into, tmp_path, "--scheduler", address)
                (worker,) = workers.values()
                wait_for(lambda: worker.processing or table.done(), "its jobs", ONLY_IF_HUNG_S)
                assert worker.processing, table.result()
            finally:
                doomed.kill()
        cluster.scale(1)
        assert table.result(ONLY_IF_HUNG_S) == local


def test_a_table_reaches_a_worker_that_cannot_see_it(tmp_path, monkeypatch):
    from distributed import LocalCluster

    levels = (((1.0, -1.0),),)
    table = StimulusTable(period=1, duration=0.1, balanced=True, caps=(1,), waveforms=levels)
    table.write(path := tmp_path / "table.json")
    strategy = {"kind": "prc-lookup", "path": path, "trigger": "periodic"}
    send = jobs._on_cluster
    monkeypatch.setattr(jobs, "_on_cluster", lambda *both: path.unlink() or send(*both))
    host = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with LocalCluster(
        n_workers=1, processes=False, scheduler_kwargs={"dashboard": False}, **host
    ) as cluster:
        changes, pool = (
            SMALL | {"controller.strategy": strategy},
            Pool(None, cluster.scheduler_address),
        )
        (row,) = sweep.sweep(
            "vulnerable-phase", changes, {"seed": [0]}, [0], tmp_path / "out", pool
        )
    assert (row["error"], row["commands.delivered"] > 20) == (None, True)


def test_the_best_point_is_by_its_mean_and_not_by_its_luckiest_seed():
    values = {"lucky": (9, 1, 1), "good": (4, 5, 6), "broken": (20, None, 20)}
    rows = [{"a": name, "suppression": each} for name, found in values.items() for each in found]
    best = sweep.best(rows, {"a": list(values)})
    assert (best["point"], best["mean"]) == ({"a": "good"}, 5)


def test_a_failed_point_does_not_end_the_sweep(tmp_path):
    grid = {"controller.strategy.max_current_ma": [-1, 1], "plant.rate_hz": [30, 1000]}
    rows = sweep.sweep("vulnerable-phase", SMALL, grid, [0], tmp_path, Pool(1))
    assert [bool(row["error"]) for row in rows] == [True, True, True, False]
    assert "twice" in rows[2]["error"]
    misspelt = {"plant.model.pis": [0]}
    with pytest.raises(InputError, match="Did you mean"):
        sweep.sweep("vulnerable-phase", SMALL, misspelt, [0], tmp_path / "new", Pool(1))


def test_a_job_that_kills_its_process_fails_alone():
    jobs = {"bad": Job(os._exit, (1,)), "good": Job(abs, (-1,))}
    results = dict(Pool(2).run(jobs, ""))
    assert "died" in str(results.pop("bad"))
    assert results == {"good": 1}


def test_ctrl_c_is_ignored_by_the_workers_and_ends_them():
    """A terminal sends it to every process, and the second job would never end."""
    before = set(multiprocessing.active_children())
    jobs = {
        "signalled": Job(signal.raise_signal, (signal.SIGINT,)),
        "endless": Job(signal.pause, ()),
    }
    results = Pool(2).run(jobs, "")
    assert next(results) == ("signalled", None)
    workers = set(multiprocessing.active_children()) - before
    with pytest.raises(KeyboardInterrupt):
        results.throw(KeyboardInterrupt)
    assert workers
    assert not any(worker.is_alive() for worker in workers)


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


def compared(preset, strategy, **changes):
    fixed = {"kind": "vulnerable-phase", "adapt": "off"} | strategy
    config = load_config(
        preset, {"controller.strategy": fixed, "controller.baseline_s": 1} | changes
    )
    rows, courses = compare.compare(config, ["continuous"], [0], Pool(1))
    found = {row["strategy"]: row for row in rows}
    assert list(found) == ["vulnerable-phase", "continuous", "off", "matched sham"]
    own, sham = found["vulnerable-phase"], found["matched sham"]
    assert own["energy_ma2_s"] > 0
    assert sham["energy_ma2_s"] == pytest.approx(own["energy_ma2_s"], rel=0.3)
    assert found["off"]["energy_ma2_s"] == 0
    assert len(compare.plots(rows, courses)) == 2
    return own, sham


def test_a_sham_of_the_same_energy_does_not_suppress():
    strategy = {"target_phase_rad": 6.1, "gain_ma": -7.5, "burst": {"pulses": 1}}
    own, sham = compared("vulnerable-phase", strategy, duration_s=3)
    assert own["suppression"] > 10 > 1.5 > sham["suppression"]


def test_a_sham_is_matched_on_a_clinical_device():
    pulse = {"pulses": 1, "width_us": 90, "recharge_gap_cycles": 0, "recharge_width_us": 90}
    strategy = {"gain_ma": -2, "max_current_ma": 4, "bursts_per_cycle": 1, "burst": pulse}
    _, sham = compared("percept-like", strategy, duration_s=4, plant={"model": {"size": 100}})
    assert sham["commands.refused"] == 0
