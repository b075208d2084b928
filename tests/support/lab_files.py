"""Writers of acquisition systems' files, each from its format's description.

Each takes int16 counts with a row a channel, at 1 kHz, and returns the path to open and the size
of one count in the unit that a reader should give.
"""

import json
import struct

import numpy as np

RATE_HZ = 1000


def counted(text):
    return bytes([len(text)]) + text.encode()


def spike2(folder, data):
    count = data.shape[1]
    head = struct.pack(
        "<h10s8shhhihhhhhid", 6, b"(C) CED 87", b"", 1, 1, 1, 0, 2, 280, 0, 0, 0, 0, 1e-6
    )
    channels = blocks = b""
    for index, row in enumerate(data):
        at, last = 1024 + len(blocks), 1000 * (count - 1)
        fields = (0, -1, at, at, 1, 0, 0, 0, 0, count, b"", last, 1000, index, counted(f"c{index}"))
        channels += struct.pack("<hiiihhhhhh72siih10s", *fields)
        channels += struct.pack("<fBbff6sh", RATE_HZ, 1, 0, 6553.6, 0, counted("uV"), 1)
        blocks += struct.pack("<iiiihh", -1, -1, 0, last, index + 1, count) + row.tobytes()
    (folder / "a.smr").write_bytes((head.ljust(512, b"\0") + channels).ljust(1024, b"\0") + blocks)
    return folder / "a.smr", 1.0


def open_ephys(folder, data):
    for index, row in enumerate(data):
        fields = {"format": "'Open Ephys Data Format'", "version": 0.4, "header_bytes": 1024}
        fields |= {"date_created": "'1-Jan-2024 101010'", "channel": f"'CH{index + 1}'"}
        fields |= {"channelType": "'Continuous'", "sampleRate": RATE_HZ, "blockLength": 1024}
        fields |= {"bufferSize": 1024, "bitVolts": 0.195}
        content = "".join(f"header.{k} = {v};\n" for k, v in fields.items()).encode().ljust(1024)
        for start in range(0, len(row), 1024):
            content += (
                struct.pack("<qHH", start, 1024, 0)
                + row[start : start + 1024].astype(">i2").tobytes()
            )
            content += bytes([*range(9), 255])
        (folder / f"100_CH{index + 1}.continuous").write_bytes(content)
    return folder, 0.195


def open_ephys_binary(folder, data):
    recording = folder / "Record Node 101" / "experiment1" / "recording1"
    (stream := recording / "continuous" / "Board-100.0").mkdir(parents=True)
    data.T.tofile(stream / "continuous.dat")
    np.save(stream / "sample_numbers.npy", np.arange(data.shape[1]))
    np.save(stream / "timestamps.npy", np.arange(data.shape[1]) / RATE_HZ)
    channels = [{"channel_name": f"CH{i}", "bit_volts": 0.195, "units": "uV"} for i in (1, 2)]
    about = {"folder_name": "Board-100.0/", "sample_rate": RATE_HZ, "num_channels": 2}
    structure = {"continuous": [about | {"channels": channels}], "events": [], "spikes": []}
    (recording / "structure.oebin").write_text(json.dumps({"GUI version": "0.6.7"} | structure))
    return folder, 0.195


def intan(folder, data):
    def text(words):
        return struct.pack("<I", 2 * len(words)) + words.encode("utf-16-le")

    content = struct.pack("<Ihhfh6fhff", 0xC6912702, 3, 0, RATE_HZ, 0, *[1.0] * 6, 0, 1000, 1000)
    content += text("") * 3 + struct.pack("<hh", 0, 0) + text("") + struct.pack("<h", 1)
    content += text("Port A") + text("A") + struct.pack("<hhh", 1, 2, 2)
    for index in range(2):
        content += text(f"A-00{index}") * 2 + struct.pack("<10hff", index, index, 0, 1, *[0] * 8)
    for start in range(0, data.shape[1], 128):
        content += np.arange(start, start + 128, dtype="<i4").tobytes()
        content += (data[:, start : start + 128].astype(int) + 32768).astype("<u2").tobytes()
    (folder / "a.rhd").write_bytes(content)
    return folder / "a.rhd", 0.195


def neuralynx(folder, data, pause_us=0):
    for index, row in enumerate(data):
        lines = ["######## Neuralynx Data File Header", "-FileType NCS", "-FileVersion 3.4"]
        lines += ["-RecordSize 1044", '-ApplicationName Cheetah "6.3.2"']
        lines += ["-TimeCreated 2024/01/01 10:10:10", "-TimeClosed 2024/01/01 10:10:20"]
        lines += ["-AcquisitionSystem AcqSystem1 DigitalLynxSX", f"-SamplingFrequency {RATE_HZ}"]
        lines += ["-ADMaxValue 32767", "-ADBitVolts 0.000001", f"-AcqEntName CSC{index}"]
        lines += ["-NumADChannels 1", f"-ADChannel {index}", "-InputRange 32767"]
        content = "\r\n".join([*lines, "-InputInverted False", ""]).encode().ljust(16384, b"\0")
        for start in range(0, len(row), 512):
            at_us = 10**6 + 1000 * start + pause_us * (start >= 1024)
            content += (
                struct.pack("<QIII", at_us, index, RATE_HZ, 512)
                + row[start : start + 512].tobytes()
            )
        (folder / f"CSC{index}.ncs").write_bytes(content)
    return folder, 1.0


def blackrock(folder, data):
    fields = (
        b"NEURALCD",
        2,
        3,
        314 + 2 * 66,
        b"1 kS/s",
        b"",
        30,
        30000,
        2024,
        1,
        1,
        1,
        0,
        0,
        0,
        0,
        2,
    )
    content = struct.pack("<8sBBI16s256sII8HI", *fields)
    for index in range(2):
        fields = (b"CC", index + 1, b"c%d" % index, 1, index + 1, -32764, 32764, -8191, 8191, b"uV")
        content += struct.pack("<2sH16sBBhhhh16sIIHIIH", *fields, *[0] * 6)
    (folder / "a.ns2").write_bytes(
        content + struct.pack("<BII", 1, 0, data.shape[1]) + data.T.tobytes()
    )
    return folder / "a.ns2", 0.25


def tdt(folder, data):
    def event(size, kind, name, channel, at_s, offset=0):
        return struct.pack("<ii4sHHdqif", size, kind, name, channel, 0, at_s, offset, 0, RATE_HZ)

    store = {"StoreName": "LFP1", "HeadName": "LFP1", "Enabled": 1, "CircType": 1, "NumChan": 2}
    store |= {"StrobeMode": 0, "TankEvType": 0x8101, "NumPoints": 256, "DataFormat": 0}
    items = "".join(
        f"NAME={k};TYPE=T;VALUE={v};\n" for k, v in (store | {"SampleFreq": RATE_HZ}).items()
    )
    (folder / "a.Tbk").write_text(f"[STOREHDRITEM]{items}[USERNOTEDELIMITER]")
    events, values = event(0, 0, b"", 0, 0) + event(10, 0x8801, b"\1", 0, 1.7e9), b""
    for start in range(0, data.shape[1], 256):
        for index, row in enumerate(data):
            events += event(266, 0x8101, b"LFP1", index + 1, 1.7e9 + start / RATE_HZ, len(values))
            values += row[start : start + 256].astype("<f4").tobytes()
    (folder / "a.tsq").write_bytes(events + event(10, 0x8801, b"\2", 0, 1.7e9 + 3))
    (folder / "a.tev").write_bytes(values)
    (folder / "a.tdx").write_bytes(b"")
    return folder / "a.tsq", 1.0


def alpha_omega(folder, data):
    def block(kind, body):
        return struct.pack("<Hc", 3 + len(body), kind) + body

    when = (10, 10, 10, 0, 1, 1, 2024, 1)
    head = struct.pack(
        "<xlhBBBBBBHBxddlB10s4sxl", 0, 1, *when, 0, data.shape[1] / RATE_HZ, 0, 4, b"", b"", 0
    )
    content = block(b"h", head)
    for index in range(2):
        about = struct.pack("<xlhhhxBBB", 0, 1, 1, index, 0, 0, 0)
        about += struct.pack("<hffhhfh", 0, 10.0, RATE_HZ / 1000, 0, 0, 0, 1000)
        content += block(b"2", about + b"LFP %d\0" % index)
    for start in range(0, data.shape[1], 256):
        for index, row in enumerate(data):
            samples = row[start : start + 256].tobytes()
            content += block(
                b"5", struct.pack("<ch", b"0", index) + samples + struct.pack("<L", start)
            )
    (folder / "a.mpx").write_bytes(content + struct.pack("<Hc", 65535, b"\0"))
    return folder / "a.mpx", 1.0


def xdf(folder, data):
    def chunk(tag, body):
        return struct.pack("<BIH", 4, len(body) + 2, tag) + body

    labels = "".join(f"<channel><label>c{i}</label><unit>uV</unit></channel>" for i in range(2))
    about = "<name>amp</name><type>EEG</type><channel_count>2</channel_count>"
    about += f"<nominal_srate>{RATE_HZ}</nominal_srate><channel_format>int16</channel_format>"
    about += f"<desc><channels>{labels}</channels></desc>"
    content = b"XDF:" + chunk(1, b"<info><version>1.0</version></info>")
    content += chunk(2, struct.pack("<I", 1) + f"<info>{about}</info>".encode())
    rows = (
        struct.pack("<Bd2h", 8, 50 + i // 8 * 8 / RATE_HZ, *row) for i, row in enumerate(data.T)
    )
    content += chunk(3, struct.pack("<IBI", 1, 4, data.shape[1]) + b"".join(rows))
    (folder / "a.xdf").write_bytes(content + chunk(4, struct.pack("<Idd", 1, 50, 0)))
    return folder / "a.xdf", 1.0


def biopac(folder, data):
    """AcqKnowledge 3.7 for Windows."""
    graph = struct.pack("<hiihhhd", 0, 38, 1894, 2, 0, 0, 1000 / RATE_HZ).ljust(1894, b"\0")
    channels = b""
    for index in range(2):
        fields = (252, index, b"c%d" % index, b"", 0, 0, 1, b"mV", data.shape[1], 0.5, 0)
        channels += struct.pack("<ih40s4shdd20sidd", *fields).ljust(250, b"\0") + struct.pack(
            "<h", 1
        )
    content = graph + channels + struct.pack("<hh", 4, 0) + struct.pack("<hh", 2, 2) * 2
    (folder / "a.acq").write_bytes(content + data.T.tobytes() + struct.pack("<ii", 0, 0) + bytes(8))
    return folder / "a.acq", 0.5
