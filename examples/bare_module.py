"""A processing module written from docs/protocol.md, with only pyzmq and msgpack.

Its control signal is the rms of the first channel, times the parameter BareGain. Start it as
`python examples/bare_module.py HOST:PORT`, beside an operator, a source and an application.
"""

import math
import os
import socket
import struct
import sys
import time
from collections.abc import Iterator

import msgpack
import zmq

VERSION, STATUS, PARAMETER, STATE, COMMAND = b"\0\0", b"\1\0", b"\2\0", b"\3\1", b"\6\0"
SIGNAL, PROPERTIES, EXTENSION = b"\4\1", b"\4\3", b"\xb1\0"
RING_ID = b"\xff\0"
OUTPUT = b"% { rms } 1 float32 0 1 % 0 -1 0 1 % 0 -1 {0 1 % -1 1 }"


def message(code: bytes, payload: bytes) -> bytes:
    size = len(payload)
    return code + (struct.pack("<H", size) if size < 0xFFFF else b"\xff\xff%d\0" % size) + payload


def extension(kind: str, **fields: object) -> bytes:
    return message(EXTENSION, msgpack.packb([kind, fields]))


def status(number: int, text: str) -> bytes:
    return message(STATUS, f"{number}: {text}\0".encode())


def length_at(data: bytes, position: int) -> tuple[int, int]:
    """A length field's value, and the position after it."""
    (length,) = struct.unpack_from("<H", data, position)
    if length < 0xFFFF:
        return length, position + 2
    end = data.index(b"\0", position + 2)
    return int(data[position + 2 : end]), end + 1


def split(frame: bytes) -> Iterator[tuple[bytes, bytes]]:
    position = 0
    while position < len(frame):
        length, start = length_at(frame, position + 2)
        yield frame[position : position + 2], frame[start : start + length]
        position = start + length


class Module:
    def __init__(self, context: zmq.Context, operator: str) -> None:
        self.control, self.inbox = context.socket(zmq.DEALER), context.socket(zmq.PULL)
        self.outbox, self.next_address = context.socket(zmq.PUSH), ""
        self.control.connect(f"tcp://{operator}")
        self.port = self.inbox.bind_to_random_port("tcp://127.0.0.1")
        self.gain, self.configuration, self.running, self.quitting = 1.0, None, False, False

    def serve(self) -> None:
        next_beat = 0.0
        while not self.quitting:
            if time.monotonic() >= next_beat:
                self.control.send(extension("heartbeat"))
                next_beat = time.monotonic() + 0.25
            ready = zmq.select([self.control, self.inbox], [], [], 0.1)[0]
            if self.inbox in ready:
                self.on_block(*split(self.inbox.recv()))
            for code, payload in split(self.control.recv() if self.control in ready else b""):
                self.on_control(code, payload)

    def on_block(self, header: tuple, vector: tuple, signal: tuple) -> None:
        fields, payload = msgpack.unpackb(header[1])[1], signal[1]
        if fields["configuration"] != self.configuration:
            return
        if fields["running"] and not self.running:
            self.running = True
            self.control.send(status(205, "running"))
        _, position = length_at(payload, len(RING_ID) + 1)
        elements, position = length_at(payload, position)
        samples = struct.unpack_from(f"<{elements}f", payload, position)
        rms = self.gain * math.sqrt(sum(x * x for x in samples) / elements)
        output = message(SIGNAL, RING_ID + struct.pack("<BHHf", 2, 1, 1, rms))
        self.outbox.send(message(*header) + message(*vector) + output)

    def on_control(self, code: bytes, payload: bytes) -> None:
        words = payload.split()
        if code == EXTENSION:
            self.on_extension(*msgpack.unpackb(payload))
        elif code == PARAMETER and words[2] == b"BareGain=":
            self.gain = float(words[3])
        elif code == PARAMETER and words[2] == b"NextModuleAddress=":
            if self.next_address:
                self.outbox.disconnect(self.next_address)
            self.next_address = f"tcp://{words[3].decode()}"
            self.outbox.connect(self.next_address)
        elif code == PROPERTIES:
            self.control.send(message(PROPERTIES, RING_ID + OUTPUT) + status(201, "initialized"))
        elif code == STATE and payload.startswith(b"Running 1 1 0 -1"):
            self.running = False
            self.control.send(status(206, "suspended"))
        elif payload == b"Reset\0":
            self.quitting = True

    def on_extension(self, kind: str, fields: dict) -> None:
        if kind == "publish":
            self.control.send(self.publication())
        elif kind == "configure":
            self.configuration = fields["configuration"]
        elif kind == "check":
            self.control.send(status(408, "the input is unknown"))
        elif kind == "arm":
            self.control.send(extension("armed"))
        elif kind == "refused":
            sys.exit(fields["reason"])

    def publication(self) -> bytes:
        who = {"name": "bare", "host": socket.gethostname(), "pid": os.getpid()}
        return b"".join(
            [
                extension("hello", version=1, role="SignalProcessing", running=False, **who),
                message(VERSION, b"2.5\0"),
                message(PARAMETER, b"System string ListeningAddress= 127.0.0.1:%d\r\n" % self.port),
                message(PARAMETER, b"Filtering:Bare float BareGain= 1 1 % % // scales it\r\n"),
                message(COMMAND, b"EndOfParameter\0"),
                message(COMMAND, b"EndOfState\0"),
                status(100, "waiting for configuration"),
            ]
        )


if __name__ == "__main__":
    context = zmq.Context()
    try:
        Module(context, sys.argv[1] if sys.argv[1:] else "127.0.0.1:4000").serve()
    finally:
        context.destroy(linger=0)
