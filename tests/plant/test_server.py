import time
from contextlib import closing

import pytest
import zmq

from dbs_plant import server
from dbs_protocol import DbsloopError
from dbs_protocol.transport.hub import Hub
from dbs_protocol.transport.link import LinkSettings
from dbs_protocol.transport.sockets import open_socket
from dbs_protocol.wire import messages as wire
from dbsloop.config import load_config


def test_a_plant_that_cannot_keep_up_names_the_remedy(monkeypatch):
    # On this clock each step of the model takes ten times as long as it may.
    lost_s = 0.0
    monkeypatch.setattr(server, "perf_counter", lambda: time.perf_counter() + lost_s)
    core = load_config("loopback").plant_core()
    advance = core.advance

    def slow(now_s):
        nonlocal lost_s
        lost_s += 0.01
        return advance(now_s)

    core.advance = slow
    core.receive(b"controller", wire.encode(wire.Ready(core.stream)), 0.0)
    with (
        open_socket(zmq.ROUTER) as socket,
        closing(Hub(socket, None)) as hub,
        pytest.raises(DbsloopError, match=r"cannot keep up.*plant\.model\.size.*lockstep"),
    ):
        server.Server(core, hub, LinkSettings(), lambda records: None).run()


def test_a_stimulator_that_fails_to_close_hides_neither_the_first_error_nor_the_records():
    def failing(message):
        def call(*_):
            raise DbsloopError(message)

        return call

    core, records = load_config("loopback").plant_core(), []
    core.rig.advance, core.rig.close = failing("unplugged"), failing("cannot close")
    core.receive(b"controller", wire.encode(wire.Ready(core.stream)), 0.0)
    with (
        open_socket(zmq.ROUTER) as socket,
        closing(Hub(socket, None)) as hub,
        pytest.raises(DbsloopError, match="unplugged"),
    ):
        server.Server(core, hub, LinkSettings(), records.extend).run()
    assert records[0].name == "device"
