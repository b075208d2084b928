"""The Open Ephys GUI's ZMQ Interface: blocks of about 20 ms, a message for each channel."""

import json
import random
import threading
import time

import numpy as np
import zmq

RATE_HZ, NAMES = 5000.0, {4: "CH5", 7: "CH8", 32: "ADC1"}


class FakeOpenEphys:
    """CH5 is a cosine of 20 Hz, and each other channel is its own number."""

    def __init__(self, sends_names=True):
        self.beats, self.dropping, self._closed = [], None, False
        self.sends_names = sends_names
        self._context = zmq.Context()
        self._data, self._hearts = self._context.socket(zmq.PUB), self._context.socket(zmq.REP)
        while True:
            self.port = self._data.bind_to_random_port("tcp://127.0.0.1", 20_000, 30_000)
            try:
                self._hearts.bind(f"tcp://127.0.0.1:{self.port + 1}")
                break
            except zmq.ZMQError:
                continue
        self.start_s = time.perf_counter()
        self._thread = threading.Thread(target=self._serve)
        self._thread.start()

    def close(self):
        self._closed = True
        self._thread.join()
        self._context.destroy(linger=0)

    def _serve(self):
        first, number, sizes = 0, 0, random.Random(0)
        while not self._closed:
            size = sizes.randint(85, 120)
            time.sleep(max(0, self.start_s + (first + size - 1) / RATE_HZ - time.perf_counter()))
            self._data.send_multipart([b"EVENT\0", b'{"type": "event"}', bytes(10)])
            for channel, name in NAMES.items():
                wave = np.cos(2 * np.pi * 20 * (first + np.arange(size)) / RATE_HZ)
                values = (100 * wave if name == "CH5" else np.full(size, channel)).astype("<f4")
                content = {"stream": "probe", "channel_num": channel, "channel_name": name}
                content |= {"num_samples": size, "sample_num": first, "sample_rate": RATE_HZ}
                if not self.sends_names:  # as version 1.0.0 of the plug-in
                    del content["channel_name"]
                number += 1
                header = {"message_num": number, "type": "data", "content": content}
                header["data_size"] = values.nbytes
                if name != self.dropping:
                    self._data.send_multipart([b"DATA\0", json.dumps(header).encode(), values])
            first += size
            if self._hearts.poll(0):
                self.beats.append(json.loads(self._hearts.recv()))
                self._hearts.send(b"heartbeat received")
