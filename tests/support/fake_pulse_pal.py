"""A Pulse Pal 2 on a pseudo-terminal. It works out what each output would give."""

import os
import select
import struct
import threading
import time
import tty

REST, TICK_S = 32768, 50e-6
SIZES = {2: 2, 3: 2, 17: 2} | dict.fromkeys(range(4, 12), 4)
# By parameter code: monophasic 5 V pulses in a 1 s train, on the first trigger input.
FACTORY = dict.fromkeys(range(1, 18), 0) | {2: 49152, 3: 16384, 4: 20, 5: 20, 6: 20, 7: 200}
FACTORY |= {10: 20_000, 12: 1, 17: REST}


class FakePulsePal:
    def __init__(self, firmware=21):
        self.firmware, self.mute, self.confirmation, self.lag_s = firmware, False, 1, 0.0
        self.outputs = {output: dict(FACTORY) for output in (1, 2, 3, 4)}
        self.trains = []
        """(output, pieces), each piece (ticks, steps from 0 V)."""
        self.spoilt = []
        """The op codes that changed or cut a train while it played."""
        self.parameters_set = 0
        self._busy_until, self._closed = 0.0, False
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        self.port = os.ttyname(self._slave)
        self._thread = threading.Thread(target=self._serve)
        self._thread.start()

    def close(self):
        if not self._closed:
            self._closed = True
            self._thread.join()
            os.close(self._master)
            os.close(self._slave)

    def train(self, output):
        """What a trigger would give now: pulses repeat until the train's end cuts them."""
        now = self.outputs[output]
        cycle = [(now[4], now[2])]
        if now[1]:
            cycle += [(now[5], now[17]), (now[6], now[3])]
        cycle.append((now[7], now[17]))
        pieces, left = [(now[11], now[17])], now[10]
        while left:
            for ticks, code in cycle:
                pieces.append((min(ticks, left), code))
                left -= pieces[-1][0]
        pieces = [(ticks, code - REST) for ticks, code in pieces if ticks]
        while pieces and not pieces[-1][1]:
            pieces.pop()
        return tuple(pieces)

    def _take(self, size):
        data = b""
        while len(data) < size:
            if self._closed:
                raise EOFError
            if select.select([self._master], [], [], 0.02)[0]:
                data += os.read(self._master, size - len(data))
        return data

    def _answer(self, data):
        if not self.mute:
            os.write(self._master, data)

    def _disturb(self, op):
        if time.perf_counter() < self._busy_until:
            self.spoilt.append(op)

    def _serve(self):
        try:
            while True:
                start, op = self._take(2)
                assert start == 213
                self._obey(op)
        except EOFError:
            pass

    def _obey(self, op):
        if op == 72:
            self._answer(struct.pack("<BI", 75, self.firmware))
        elif op == 74:
            code, output = self._take(2)
            value = int.from_bytes(self._take(SIZES.get(code, 1)), "little")
            if value != self.outputs[output][code]:
                self._disturb(op)
            self.outputs[output][code] = value
            self.parameters_set += 1
            self._answer(bytes([self.confirmation]))
        elif op == 77:
            (mask,) = self._take(1)
            time.sleep(self.lag_s)
            self._disturb(op)
            for output in self.outputs:
                if mask >> (output - 1) & 1:
                    self.trains.append((output, self.train(output)))
                    self._busy_until = time.perf_counter() + self.outputs[output][10] * TICK_S
        else:
            assert op in (80, 81)
            self._disturb(op)
