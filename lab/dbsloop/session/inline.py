"""The `inline` clock: both cores in this process, passing the same bytes as over a socket."""

import math
from collections.abc import Callable

from dbs_controller.core import ControllerCore
from dbs_plant.core import PlantCore
from dbs_protocol.transport.telemetry import Listener
from dbs_protocol.wire.messages import HELLO

_PEER = b"controller"


def run_inline(
    plant: PlantCore, controller: ControllerCore, listen: Listener, interrupted: Callable[[], bool]
) -> None:
    def tell(raw: bytes) -> None:
        reply = controller.receive(raw, plant.time_s)
        if reply is not None:
            plant.receive(_PEER, reply, math.nan)  # no real time passes, so none is measured
        if controller.failure:
            raise controller.failure

    def flush() -> None:
        while plant.outbox:
            tell(plant.outbox.pop(0)[1])

    def publish() -> None:
        listen("plant", plant.take_records())
        listen("controller", controller.take_records())

    try:
        plant.receive(_PEER, HELLO, math.nan)
        flush()
        while not plant.finished:
            for frame in plant.advance(plant.time_s):
                tell(frame)
            flush()
            if controller.batch_full:
                publish()
                if interrupted():
                    plant.shut_down()
    finally:
        plant.close()
        controller.finished = plant.rig.ended
        controller.close(controller.heard_s)
        publish()
