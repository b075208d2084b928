"""Processes that freeze, die and restart, peers that should not be there, and a full disk."""

import json
import os
import re
import resource
import time
import urllib.request
from contextlib import ExitStack

import pytest
import tomli_w
import zmq

import dbsloop as api
from dbs_protocol.transport.keys import Keys
from dbs_protocol.wire import messages as wire
from dbsloop.config import load_config
from support.runs import PATIENT, assert_safe, onsets
from support.shell import dbsloop, free_endpoint, recorded, sides, started, wait_for

RESTARTS = int(os.environ.get("DBSLOOP_RESTARTS", 2))


@pytest.fixture
def config(tmp_path, direct):
    def write(name="rig.toml", **link):
        (tmp_path / name).write_text(tomli_w.dumps(PATIENT | {"link": link | {"direct": direct}}))
        return tmp_path / name

    return write


def pulses_resume(folder, stream=0):
    def delivered():
        try:
            return len(onsets(api.load(folder, stream)))
        except api.InputError:
            return 0

    before = delivered()
    # More than can have been on their way to the file already.
    wait_for(lambda: delivered() > before + 12, "pulses", every_s=0.12)


def finish(process, folder):
    process.terminate()
    assert process.wait(60) == 0, process.stderr.read()
    run = api.load(folder)
    assert_safe(run)
    assert run.summary["link"]["direct"] == run.config["link"]["direct"]
    return run


def test_either_side_frozen_for_2_s(config, tmp_path):
    with started("run", config(), "--out", tmp_path / "run") as process:
        recorded(tmp_path / "run")
        for side in sides(process.pid).values():
            side.suspend()
            time.sleep(2)
            side.resume()
            pulses_resume(tmp_path / "run")
        run = finish(process, tmp_path / "run")
    assert {"watchdog", "fault:watchdog"} <= set(run.summary["faults"])
    # Neither stall is followed by a volley from its backlog.
    assert ((onsets(run)[1:] - onsets(run)[:-1]) > 1.8).sum() >= 2


def test_the_controller_killed_and_restarted(config, tmp_path):
    def has_missed_its_controller(run):
        last = [event for event in run.events if event["name"] in ("armed", "fault:watchdog")][-1]
        return last["name"] != "armed" and run.time_s[-1] > last["time_s"] + 0.3

    path = config(endpoint=free_endpoint())
    with started("plant", path, "--out", tmp_path / "run") as plant:
        for _ in range(RESTARTS + 1):
            with started("controller", path):
                pulses_resume(tmp_path / "run")
            recorded(tmp_path / "run", has_missed_its_controller)
        run = finish(plant, tmp_path / "run")
    assert run.summary["faults"]["fault:watchdog"] >= RESTARTS + 1
    dbsloop("verify", tmp_path / "run")


def test_the_plant_killed_and_restarted(config, tmp_path):
    path = config(endpoint=free_endpoint())
    with started("controller", path, "--out", tmp_path / "run") as controller:
        for stream in range(RESTARTS + 1):
            with started("plant", path):
                pulses_resume(tmp_path / "run", stream)
        assert "restarted" in " ".join(finish(controller, tmp_path / "run").summary["notes"])
    assert_safe(api.load(tmp_path / "run", RESTARTS))


def test_peers_that_should_not_be_there(config, tmp_path):
    endpoint, telemetry = free_endpoint(), free_endpoint()
    # A controller that stalled for as long as the watchdog allows would lose its place.
    path = config(endpoint=endpoint, plant_telemetry=telemetry, watchdog_ms=10_000)
    with ExitStack() as stack:
        process = stack.enter_context(started("run", path, "--out", tmp_path / "run"))
        context = stack.enter_context(zmq.Context())
        context.linger = 0
        peer, deaf = (stack.enter_context(context.socket(each)) for each in (zmq.DEALER, zmq.SUB))
        deaf.rcvhwm, deaf.rcvbuf, peer.rcvtimeo = 1, 1024, 30_000
        deaf.subscribe(b"")
        deaf.connect(telemetry)
        stream = recorded(tmp_path / "run").device["stream"]
        peer.connect(endpoint)
        pulse = ((0, ((100, 777), (100, -777))),)
        for raw in (b"\xc1junk", b"\x93\x06", bytes(wire.MAX_MESSAGE_BYTES + 1)):
            peer.send(raw)
        peer.send_multipart([b"several", b"parts"])
        peer.send(wire.encode(wire.Command(stream, 0, 10**6, 10**7, pulse)))
        peer.send(wire.encode(wire.Hello(99)))
        assert wire.decode_from_device(peer.recv()).reason == "version"
        peer.send(bytes(3 * wire.MAX_MESSAGE_BYTES))
        elsewhere = config("second.toml", endpoint=endpoint, controller_telemetry=free_endpoint())
        second = dbsloop("controller", elsewhere, status=1)
        assert "another controller holds" in second.stderr
        pulses_resume(tmp_path / "run")
        run = finish(process, tmp_path / "run")
    named = {"malformed", "oversized", "foreign_command", "version", "busy"}
    assert named <= set(run.summary["faults"])
    assert run.summary["frames"]["lost"] == 0
    assert "telemetry_lost" not in run.summary["faults"]


def test_curve_admits_only_known_keys(config, tmp_path):
    link = {"endpoint": free_endpoint(), "plant_telemetry": free_endpoint()}
    path = config(**link, public_keys_path="public", secret_keys_path="secret")
    with started("run", path, "--out", tmp_path / "run") as process:
        recorded(tmp_path / "run")
        assert (tmp_path / "secret" / "plant.key_secret").stat().st_mode & 0o077 == 0
        # This stranger knows the plant's key, but the plant does not know the stranger's.
        stranger = Keys(tmp_path / "theirs", tmp_path / "theirs")
        stranger.ensure("operator")
        (tmp_path / "theirs" / "plant.key").write_bytes(
            (tmp_path / "public/plant.key").read_bytes()
        )
        with zmq.Context() as context:
            context.linger = 0
            sockets = [context.socket(kind) for kind in (zmq.DEALER, zmq.SUB) * 2]
            for socket in sockets[:2]:
                stranger.as_client(socket, "operator", "plant")
            for asker, reader in (sockets[:2], sockets[2:]):
                asker.connect(link["endpoint"])
                asker.send(wire.encode(wire.Stop()))
                reader.subscribe(b"")
                reader.connect(link["plant_telemetry"])
            pulses_resume(tmp_path / "run")
            assert not any(socket.poll(0) for socket in sockets)
            context.destroy()
        assert "stopped" in dbsloop("stop", path).stdout
        run = finish(process, tmp_path / "run")
    assert run.summary["faults"]["wrong_key"] >= 1


def test_an_address_off_loopback_needs_keys():
    for key in ("endpoint", "plant_telemetry", "controller_telemetry"):
        with pytest.raises(api.InputError, match="needs CURVE"):
            load_config("default", {f"link.{key}": "tcp://0.0.0.0:5600"})


def test_a_full_disk_ends_the_run_and_keeps_what_fitted(config, tmp_path):
    with started("run", config(), "--out", tmp_path / "run") as process:
        recorded(tmp_path / "run", lambda run: len(run.samples) > 200)
        room = (tmp_path / "run" / "recording.mcap").stat().st_size + 5000
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (room, room))
        errors = process.communicate(timeout=60)[1]
    assert process.returncode == 1
    assert "Recording to" in errors
    assert "Traceback" not in errors
    run = api.load(tmp_path / "run")
    assert len(run.samples) > 200
    assert run.summary["faults"]["cut_short"] == 1


@pytest.mark.parametrize("direct", [True])
def test_logs_metrics_and_health(config, tmp_path):
    def metrics():
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        return direct.open(f"http://127.0.0.1:{port}/metrics").read().decode()

    port = free_endpoint().rpartition(":")[2]
    changes = ["log=true", f"metrics_port={port}", f"health_path={tmp_path / 'alive'}"]
    sets = [word for change in changes for word in ("--set", f"monitor.{change}")]
    with started("run", config(), *sets, "--out", tmp_path / "run") as process:
        recorded(tmp_path / "run")
        wait_for(lambda: 'dbsloop_state{dbsloop_state="armed"} 1' in metrics(), "the armed state")
        wait_for(lambda: re.search('total{outcome="delivered"} [1-9]', metrics()), "a count")
        assert 'dbsloop_events_total{name="fault:recorder_silent",side="controller"} 0' in metrics()
        finish(process, tmp_path / "run")
        events = [json.loads(line)["event"] for line in process.stderr]
    assert {"armed", "switch_on", "stopped", "end"} <= set(events)
    assert (tmp_path / "alive").exists()
