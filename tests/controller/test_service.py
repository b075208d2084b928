import asyncio
from contextlib import ExitStack, closing

import pytest
import zmq
import zmq.asyncio

from dbs_controller import Strategy, StrategySettings
from dbs_controller.core import ControllerCore
from dbs_controller.service import Service
from dbs_controller.settings import ControllerSettings
from dbs_protocol.transport.line import Line
from dbs_protocol.transport.link import LinkSettings
from dbs_protocol.transport.sockets import open_socket
from dbs_protocol.wire import messages as wire
from support.devices import device_info


class Broken(StrategySettings, Strategy):
    kind: str = "broken"

    def build(self, context):
        return self

    def step(self, now):
        raise ZeroDivisionError


async def test_a_strategy_that_crashes_gives_up_the_stimulator():
    core = ControllerCore(ControllerSettings(strategy=Broken(), estimator={"kind": "off"}))
    with (
        zmq.asyncio.Context() as context,
        context.socket(zmq.ROUTER) as device,
        open_socket(zmq.DEALER) as socket,
        ExitStack() as stack,
    ):
        link = LinkSettings(
            endpoint=f"tcp://127.0.0.1:{device.bind_to_random_port('tcp://127.0.0.1')}"
        )
        line = stack.enter_context(closing(Line(socket, link)))
        service = asyncio.create_task(Service(core, line, link, lambda _: None).run())

        async def expect(kind):
            while True:
                peer, raw = await asyncio.wait_for(device.recv_multipart(), 30)
                if isinstance(wire.decode_to_device(raw), kind):
                    return peer

        peer = await expect(wire.Hello)
        await device.send_multipart(
            [peer, wire.encode(wire.Welcome(1, 7, 0, device_info().model_dump()))]
        )
        await expect(wire.Ready)
        await expect(wire.Heartbeat)
        await device.send_multipart([peer, wire.encode(wire.Frame(7, 0, 0, bytes(8)))])
        await expect(wire.Bye)
        with pytest.raises(ZeroDivisionError):
            await service
