# mypy: disable-error-code="misc, untyped-decorator"
"""An echo between two ezmsg units, each in its own process."""

import asyncio
from collections.abc import AsyncIterator
from pathlib import Path
from time import perf_counter
from typing import Any

import ezmsg.core as ez
import numpy as np

from dbsloop.validation.bench.pace import PERIOD_S, TIMES_FILE, WARM_UP_FRAMES


class PingSettings(ez.Settings):
    folder: Path
    frames: int


class Ping(ez.Unit):
    SETTINGS = PingSettings
    OUTPUT = ez.OutputStream(tuple)
    INPUT = ez.InputStream(tuple)

    async def initialize(self) -> None:
        self._times: list[tuple[float, float]] = []
        self._answered = asyncio.Event()

    @ez.publisher(OUTPUT)
    async def send(self) -> AsyncIterator[Any]:
        settings: Any = self.SETTINGS
        await asyncio.sleep(0.3)
        start_s = perf_counter()
        for frame in range(WARM_UP_FRAMES + settings.frames):
            due_s = start_s + frame * PERIOD_S
            await asyncio.sleep(due_s - perf_counter())
            self._answered.clear()
            yield self.OUTPUT, (due_s, perf_counter())
            await self._answered.wait()
        np.save(settings.folder / TIMES_FILE, 1e6 * np.array(self._times[WARM_UP_FRAMES:]))
        raise ez.NormalTermination

    @ez.subscriber(INPUT)
    async def receive(self, message: tuple[float, float]) -> None:
        due_s, sent_s = message
        self._times.append((sent_s - due_s, perf_counter() - sent_s))
        self._answered.set()


class Echo(ez.Unit):
    OUTPUT = ez.OutputStream(tuple)
    INPUT = ez.InputStream(tuple)

    @ez.subscriber(INPUT)
    @ez.publisher(OUTPUT)
    async def answer(self, message: tuple[float, float]) -> AsyncIterator[Any]:
        yield self.OUTPUT, message


def ping(folder: Path, frames: int) -> None:
    pinger, echo = Ping(folder=folder, frames=frames), Echo()
    connections = ((pinger.OUTPUT, echo.INPUT), (echo.OUTPUT, pinger.INPUT))
    ez.run(PING=pinger, ECHO=echo, connections=connections, process_components=(pinger, echo))
