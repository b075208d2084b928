"""Intan RHX's two TCP servers, with an RHS headstage. It keeps what each trigger would give."""

import select
import socket
import threading
import time

import numpy as np

RATE_HZ, FRAMES, BURST_BLOCKS, HELD_BLOCKS = 20_000, 128, 5, 2
LATENCY_MS = 1e3 * HELD_BLOCKS * FRAMES / RATE_HZ
NAMES = [f"a-{number:03}" for number in range(4)]
OUTPUTS = [f"analog-out-{number}" for number in range(1, 9)]
OUTPUTS += [f"digital-out-{number:02}" for number in range(1, 17)]
TRIGGER = {"stimenabled": "False", "source": "DigitalIn01"}
TIMES_US = {"firstphaseduration": 100, "interphasedelay": 100, "secondphaseduration": 100}
TIMES_US |= {"prestimampsettle": 0, "poststimampsettle": 1000, "refractoryperiod": 1000}
TIMES_US |= {"poststimchargerecovon": 0, "poststimchargerecovoff": 0, "pulsetrainperiod": 10_000}
CHANNEL = TRIGGER | {f"{name}microseconds": str(value) for name, value in TIMES_US.items()}
CHANNEL |= {"enableampsettle": "True", "enablechargerecovery": "False"}
CHANNEL |= {"tcpdataoutputenabled": "False", "tcpdataoutputenabledstim": "False"}
# As another experiment might have left them.
CHANNEL |= {"pulseortrain": "PulseTrain", "shape": "Triphasic"}
CHANNEL |= {"posttriggerdelaymicroseconds": "9000"}
SETTLE_BIT, COMPLIANCE_BIT = 1 << 13, 1 << 15


def of_channel(values, name):
    return {key.partition(".")[2]: value for key, value in values.items() if key.startswith(name)}


def broken_timing_rules(own):
    """Return each pair of a channel's times in which the first is wrongly the shorter."""
    us = {k.removesuffix("microseconds"): float(v) for k, v in own.items() if "microseconds" in k}
    third = {"Triphasic": "firstphaseduration", "BiphasicWithInterphaseDelay": "interphasedelay"}
    us["pulse"] = us["firstphaseduration"] + us["secondphaseduration"]
    us["pulse"] += us.get(third.get(own["shape"]), 0)
    rules = [
        ("posttriggerdelay", "prestimampsettle"),
        ("poststimchargerecovoff", "poststimchargerecovon"),
        ("refractoryperiod", "poststimampsettle"),
        ("refractoryperiod", "poststimchargerecovoff"),
        ("pulsetrainperiod", "pulse"),
    ]
    return [(longer, shorter) for longer, shorter in rules if us[longer] < us[shorter]]


class FakeRhx:
    """A-001 has a cosine of 20 Hz, and each other channel its own number."""

    def __init__(self, delay_s=0.003):
        self.values = {"type": "ControllerStimRecord", "sampleratehertz": str(RATE_HZ)}
        self.values |= {"stimstepsizemicroamps": "1", "runmode": "Run", "uploadinprogress": "False"}
        self.values |= {"synthetic": "False", "playback": "False", "expanderconnected": "True"}
        self.values |= {"version": "3.4.0"}
        self.values |= {f"{port}.numberamplifierchannels": "0" for port in "bcd"}
        self.values |= {"a.numberamplifierchannels": str(len(NAMES))}
        self.values |= {f"{name}.{key}": value for name in NAMES for key, value in CHANNEL.items()}
        self.values |= {f"{name}.{k}": value for name in OUTPUTS for k, value in TRIGGER.items()}
        self.uploaded, self.deaf_to, self.delay_s = dict(self.values), None, delay_s
        self.pulses = []
        """(channel, waveform, the first sample)."""
        self.warnings = []
        """What RHX would show in its window. Some of it is never sent over TCP."""
        self.starts = []
        """The mode of each start that it was told to make."""
        self.rejects = None
        """The name of a parameter for which it takes no value, and says so."""
        self.at_compliance_limit = False
        self.busy_s = 0.0
        """It leaves commands unread for this long, so that separate writes are read together."""
        self.most_gets_in_a_read = 0
        """The real one holds each answer after the first back for 40 ms, by Nagle's algorithm."""
        self.crashed = False
        """A start after a recording that failed to start is the end of it."""
        self._recording_since_s, self._failed_to_record, self._withheld = -np.inf, False, []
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

    def edit(self, values):
        """Change stimulation parameters as a person does in RHX's dialog, which uploads them."""
        self.values |= values
        self.uploaded |= values

    def _begin(self):
        self.start_s, self._sent = time.perf_counter(), 0

    def _serve(self):
        while not (self._closed or self.crashed):
            for ready in select.select(
                [*self._servers, *filter(None, self._clients)], [], [], 0.002
            )[0]:
                if ready in self._servers:
                    self._clients[self._servers.index(ready)] = ready.accept()[0]
                elif ready in self._clients:
                    self._read(ready)
            due = (time.perf_counter() - self.start_s) * RATE_HZ - FRAMES * HELD_BLOCKS
            if self.values["runmode"] != "Stop" and due >= self._sent + FRAMES * BURST_BLOCKS:
                for _ in range(BURST_BLOCKS):
                    self._send_block()

    def _read(self, client):
        if self.busy_s:
            time.sleep(self.busy_s)
        try:
            if not (text := client.recv(65536).decode()):
                raise ConnectionError
            commands = list(filter(None, text.split(";")))
            self.most_gets_in_a_read = max(self.most_gets_in_a_read, text.count("get "))
            while commands:
                starts = len(self.starts)
                if answer := self._obey(*commands.pop(0).split()):
                    client.sendall(answer.encode())
                if len(self.starts) > starts:  # what was read with a start waits for the stop
                    commands, self._withheld = [], commands
                elif self.values["runmode"] == "Stop":
                    commands, self._withheld = commands + self._withheld, []
        except OSError:
            self._clients[self._clients.index(client)] = client.close()

    def _error(self, text):
        self.warnings.append(text)
        return text

    def _obey(self, verb, name, value=None):
        key = name.lower()
        if verb == "get":
            if key not in self.values:
                return self._error("Unrecognized parameter")
            return f"Return: {name.rpartition('.')[2]} {self.values[key]}"
        if verb == "set":
            return self._enter(value) if key == "runmode" else self._set(key, value)
        if key == "clearalldataoutputs":
            self.values |= {each: "False" for each in self.values if "tcpdataoutput" in each}
        elif key == "uploadstimparameters":
            if self.values["runmode"] != "Stop":
                return self._error("An upload needs a stopped controller")
            self.uploaded |= {k: v for k, v in self.values.items() if k.startswith(value.lower())}
        elif key == "manualstimtriggerpulse":
            self.trigger(value)
        return None

    def _set(self, key, value):
        if "-" in key and key[:5] not in NAMES:
            return self._error("Unrecognized parameter")
        if key == self.rejects:
            return self._error("The value is not valid")
        if key != self.deaf_to:
            self.values[key] = value
        if key.endswith(("microseconds", "shape")):
            self.warnings += broken_timing_rules(of_channel(self.values, key[:5]))
        return None

    def _enter(self, mode):
        if (mode == "Stop") == (self.values["runmode"] == "Stop"):
            return self._error(f"The controller cannot go from its present mode to {mode}")
        if mode != "Stop" and self._failed_to_record:
            self.crashed = True
            raise ConnectionError
        if mode == "Record":
            # The real one fails in the same second of the wall clock. This is its worst case.
            if time.perf_counter() < self._recording_since_s + 1:
                self._failed_to_record = True
                self.warnings.append("The folder for this second exists already")
                return None
            self._recording_since_s = time.perf_counter()
        if mode != "Stop":
            self.starts.append(mode)
            self._begin()
        self.values["runmode"] = mode
        return None

    def trigger(self, key):
        """A trigger is ignored in silence in the demo mode, and while RHX is stopped."""
        first = round((time.perf_counter() + self.delay_s - self.start_s) * RATE_HZ)
        if self.values["runmode"] == "Stop" or self.values["synthetic"] == "True":
            return
        for name in NAMES:
            own = of_channel(self.uploaded, name)
            if own["stimenabled"] == "True" and own["source"] == f"KeyPress{key}":
                self.pulses.append((name, self._waveform(own), first))

    def is_stuck_in_settle(self, name):
        """Whether a pulse has left the amplifier in fast settle, which removes slow rhythms."""
        own = of_channel(self.uploaded, name)
        return (
            own["enableampsettle"] == "True"
            and ("refractoryperiod", "poststimampsettle") in broken_timing_rules(own)
            and any(each[0] == name for each in self.pulses)
        )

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
                gain = 0 if self.is_stuck_in_settle(name) else 1000
                columns.append(32768 + np.rint(gain * wave))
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
                    abs(steps)
                    | (steps < 0) << 8
                    | COMPLIANCE_BIT * (self.at_compliance_limit and steps != 0)
                )
                first += ticks
            words[(indices >= first) & (indices < first + 20)] = SETTLE_BIT
        return words
