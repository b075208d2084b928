"""Intan RHX's two TCP servers, with an RHS headstage. It keeps what each trigger would give."""

import select
import socket
import threading
import time

import numpy as np

RATE_HZ, FRAMES, BURST_BLOCKS = 20_000, 128, 5
NAMES = [f"a-{number:03}" for number in range(4)]
# As another experiment might have left them.
LEFT = {"stimenabled": "False", "source": "DigitalIn01", "pulseortrain": "PulseTrain"}
LEFT |= {"shape": "Triphasic", "posttriggerdelaymicroseconds": "9000"}


class FakeRhx:
    def __init__(self, delay_s=0.003):
        self.values = {"type": "ControllerStimRecord", "sampleratehertz": str(RATE_HZ)}
        self.values |= {"stimstepsizemicroamps": "1", "runmode": "Run", "uploadinprogress": "False"}
        self.values |= {f"{port}.numberamplifierchannels": "0" for port in "bcd"}
        self.values |= {"a.numberamplifierchannels": str(len(NAMES))}
        self.values |= {f"{name}.{key}": value for name in NAMES for key, value in LEFT.items()}
        self.uploaded, self.deaf_to, self.delay_s = dict(self.values), None, delay_s
        self.pulses = []
        """(channel, waveform, the first sample)."""
        self._servers = [socket.create_server(("127.0.0.1", 0)) for _ in range(2)]
        self.command_port, self.waveform_port = (each.getsockname()[1] for each in self._servers)
        self._clients, self._closed = [None, None], False
        self._begin()
        self._thread = threading.Thread(target=self._serve)
        self._thread.start()

    def close(self):
        self._closed = True
        self._thread.join()
        for each in filter(None, self._servers + self._clients):
            each.close()

    def _begin(self):
        self.start_s, self._sent = time.perf_counter(), 0

    def _serve(self):
        while not self._closed:
            for ready in select.select(
                [*self._servers, *filter(None, self._clients)], [], [], 0.002
            )[0]:
                if ready in self._servers:
                    self._clients[self._servers.index(ready)] = ready.accept()[0]
                elif ready in self._clients:
                    self._read(ready)
            due = (time.perf_counter() - self.start_s) * RATE_HZ
            if self.values["runmode"] != "Stop" and due >= self._sent + FRAMES * BURST_BLOCKS:
                for _ in range(BURST_BLOCKS):
                    self._send_block()

    def _read(self, client):
        try:
            text = client.recv(65536).decode()
        except OSError:
            text = ""
        if not text:
            self._clients[self._clients.index(client)] = client.close()
        for command in filter(None, text.split(";")):
            if answer := self._obey(*command.split()):
                client.sendall(answer.encode())

    def _obey(self, verb, name, value=None):
        key = name.lower()
        if verb == "get":
            known = key in self.values
            return (
                f"Return: {name} {self.values[key]}" if known else "Error: Unrecognized parameter"
            )
        if verb == "set":
            if "-" in key and key[:5] not in NAMES:
                return "Error: Unrecognized parameter"
            if key != self.deaf_to:
                self.values[key] = value
            if key == "runmode":
                self._begin()
        elif key == "clearalldataoutputs":
            self.values |= {each: "False" for each in self.values if "tcpdataoutput" in each}
        elif key == "uploadstimparameters":
            if self.values["runmode"] != "Stop":
                return "Error: UploadStimParameters cannot be executed while the board is running"
            self.uploaded |= {k: v for k, v in self.values.items() if k.startswith(value.lower())}
        elif key == "manualstimtriggerpulse":
            self.trigger(value)
        return None

    def trigger(self, key):
        first = round((time.perf_counter() + self.delay_s - self.start_s) * RATE_HZ)
        for name in NAMES:
            own = {k[6:]: v for k, v in self.uploaded.items() if k.startswith(name)}
            if own["stimenabled"] == "True" and own["source"] == f"KeyPress{key}":
                self.pulses.append((name, self._waveform(own), first))

    def _waveform(self, own):
        def ticks(name):
            return round(float(own[f"{name}microseconds"]) * RATE_HZ / 1e6)

        assert (own["pulseortrain"], ticks("posttriggerdelay")) == ("SinglePulse", 0)
        sign = -1 if own["polarity"] == "NegativeFirst" else 1
        first, second = (
            round(float(own[f"{n}phaseamplitudemicroamps"])) for n in ("first", "second")
        )
        pause = {"Biphasic": (), "BiphasicWithInterphaseDelay": ((ticks("interphasedelay"), 0),)}
        phases = (
            (ticks("firstphaseduration"), sign * first),
            (ticks("secondphaseduration"), -sign * second),
        )
        return phases[0], *pause[own["shape"]], phases[1]

    def _send_block(self):
        indices = self._sent + np.arange(FRAMES)
        self._sent += FRAMES
        columns = []
        for number, name in enumerate(NAMES):
            if self.values.get(f"{name}.tcpdataoutputenabled", "").lower() == "true":
                wave = (
                    np.cos(2 * np.pi * 20 * indices / RATE_HZ)
                    if number == 1
                    else number + 0 * indices
                )
                columns.append(32768 + np.rint(1000 * wave))
            if self.values.get(f"{name}.tcpdataoutputenabledstim", "").lower() == "true":
                columns.append(self._stim_words(name, indices))
        if columns and self._clients[1]:
            frames = np.zeros(FRAMES, [("index", "<u4"), ("words", "<u2", (len(columns),))])
            frames["index"], frames["words"] = indices, np.transpose(columns)
            try:
                self._clients[1].sendall((0x2EF07A08).to_bytes(4, "little") + frames.tobytes())
            except OSError:
                self._clients[1] = self._clients[1].close()

    def _stim_words(self, name, indices):
        words = np.zeros(FRAMES, int)
        for _, waveform, first in (each for each in self.pulses[-8:] if each[0] == name):
            for ticks, steps in waveform:
                words[(indices >= first) & (indices < first + ticks)] = (
                    abs(steps) | (steps < 0) << 8
                )
                first += ticks
            words[(indices >= first) & (indices < first + 20)] = 1 << 13  # the amplifier settles
        return words
