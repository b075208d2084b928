"""A serial trigger box on a pseudo-terminal. It holds the last byte on its lines."""

import os
import select
import threading
import time
import tty


class FakeTriggerBox:
    def __init__(self):
        self.lines, self.edges_s, self.bytes_seen, self._closed = 0, [], set(), False
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        self.port = os.ttyname(self._slave)
        self._thread = threading.Thread(target=self._serve)
        self._thread.start()

    def close(self):
        self._closed = True
        self._thread.join()
        os.close(self._master)
        os.close(self._slave)

    def _serve(self):
        closed = ready = False
        while ready or not closed:
            closed = self._closed  # before the look, so that the last bytes are seen
            ready = select.select([self._master], [], [], 0.01)[0]
            for byte in os.read(self._master, 100) if ready else b"":
                if byte & ~self.lines:
                    self.edges_s.append(time.perf_counter())
                self.lines = byte
                self.bytes_seen.add(byte)
