import time

import pytest
import zmq

from dbs_plant import server
from dbs_protocol import DbsloopError
from dbs_protocol import messages as wire
from dbs_protocol.link import LinkSettings, open_socket
from dbsloop.config import load_config


def test_a_plant_that_cannot_keep_up_names_the_remedy(monkeypatch, tmp_path):
    # On this clock each step of the model takes ten times as long as it may.
    lost_s = 0.0
    monkeypatch.setattr(server, "perf_counter", lambda: time.perf_counter() + lost_s)
    core = load_config("loopback").plant_core()
    next_frame = core.next_frame

    def slow():
        nonlocal lost_s
        lost_s += 0.01
        return next_frame()

    core.next_frame = slow
    core.receive(b"controller", wire.encode(wire.Ready(core.stream)), 0.0)
    with (
        open_socket(zmq.ROUTER, f"ipc://{tmp_path}/s", bind=True) as socket,
        pytest.raises(DbsloopError, match=r"cannot keep up.*plant\.model\.size.*lockstep"),
    ):
        server.Server(core, socket, LinkSettings(), lambda records: None).run()
