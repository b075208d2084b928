"""Generated messages against both cores, in the middle of a working loop.

DBSLOOP_MESSAGES=100000 gives the long version.
"""

import math
import os
import random

import msgpack

from dbs_protocol.wire.messages import HELLO
from dbs_protocol.wire.records import Delivery
from dbsloop.config import load_config
from support.audit import COARSE, TIGHT, audit
from support.runs import LOCKED

MESSAGES = int(os.environ.get("DBSLOOP_MESSAGES", 800))
ODD = [
    None,
    True,
    -1,
    0,
    2**31,
    2**53,
    2**64 - 1,
    0.5,
    math.nan,
    "",
    "µ" * 600,
    b"",
    [],
    {},
    [[[]]],
]


def mutate(rng, value):
    if isinstance(value, list | dict) and value and rng.random() < 0.9:
        key = rng.choice(list(value)) if isinstance(value, dict) else rng.randrange(len(value))
        value[key] = mutate(rng, value[key])
        return value
    if isinstance(value, int) and rng.random() < 0.7:
        return max(-(2**63), min(2**63, value + rng.randint(-9, 9)))
    if isinstance(value, bytes) and rng.random() < 0.7:
        return rng.randbytes(rng.choice([1, 8, 16, 800]))
    return rng.choice(ODD)


def spoil(rng, raw):
    roll = rng.random()
    if roll < 0.7:
        return msgpack.packb(mutate(rng, msgpack.unpackb(raw)))
    cut = rng.randrange(len(raw))
    return raw[:cut] if roll < 0.8 else raw[:cut] + rng.randbytes(1) + raw[cut + 1 :]


def command(rng, plant, frame, number):
    half = [[rng.randint(1, 9), rng.randint(-9, 9)] for _ in range(rng.randint(1, 2))]
    waveform = half + [[ticks, -steps] for ticks, steps in half]
    onset = round(1000 * plant.time_s) + rng.randint(0, 20)
    return msgpack.packb([7, plant.stream, frame, number, onset, [[0, waveform]]])


def session(seed, messages):
    rng = random.Random(seed)
    limits = {"plant.stimulator": COARSE | {"limits": TIGHT.model_dump()}}
    burst = {"width_us": 1000, "recharge_width_us": 2000}
    strategy = {"controller.strategy": {"burst": burst, "max_current_ma": 0.6}}
    config = load_config(LOCKED, limits | strategy)
    plant, controller = config.plant_core(), config.controller_core()
    seen = [HELLO, msgpack.packb([11, plant.stream]), msgpack.packb([13, "x"])]

    def to_controller(raw):
        if reply := controller.receive(raw, plant.time_s):
            seen.append(reply)
            plant.receive(b"c", reply, plant.time_s)

    for number in range(messages // 2):
        if number % 20 == 0:
            plant.receive(b"c", HELLO, plant.time_s)
            plant.receive(b"person", seen[1], plant.time_s)
        outbox, plant.outbox = [raw for _, raw in plant.outbox], []
        for raw in outbox:
            to_controller(raw)
        for _ in range(3):
            (frame,) = plant.advance(plant.time_s)
            to_controller(frame)
        (frame,) = plant.advance(plant.time_s)
        ours = command(rng, plant, msgpack.unpackb(frame)[2], 50 * number)
        raw = ours if rng.random() < 0.7 else rng.choice(seen)
        plant.receive(b"c", spoil(rng, raw) if rng.random() < 0.6 else raw, plant.time_s)
        to_controller(spoil(rng, rng.choice([frame, frame, *outbox])))
        to_controller(frame)
    controller.take_records()
    fates = [each for each in plant.take_records() if isinstance(each, Delivery)]
    played = [each for each in fates if each.fate.outcome == "delivered"]
    assert all(each.fate.tick == each.command.onset for each in played)
    assert len({each.command.id for each in played}) == len(played)
    audit([each.command for each in played], plant.device, TIGHT)
    return len(played)


def test_neither_side_crashes_and_nothing_illegal_is_delivered():
    delivered = sum(session(seed, 200) for seed in range(MESSAGES // 200))
    assert delivered > MESSAGES // 200, "too little got through for the audit to mean anything"
