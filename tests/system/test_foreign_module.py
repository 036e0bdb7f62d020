"""A processing module written from docs/protocol.md alone, with nothing of bciloop's."""

import json
import struct
import threading
from contextlib import ExitStack

import msgpack
import zmq

from bciloop import read_dat
from helpers import free_address, started


def message(code, payload):
    return code + struct.pack("<H", len(payload)) + payload


def extension(kind, **fields):
    return message(b"\xb1\0", msgpack.packb([kind, fields]))


def status(number):
    return message(b"\1\0", b"%d: ok\0" % number)


def split(frame):
    while frame:
        end = 4 + struct.unpack_from("<H", frame, 2)[0]
        yield frame[:2], frame[4:end]
        frame = frame[end:]


def constant_output(address):
    with zmq.Context() as context:
        control, inbox, outbox = map(context.socket, (zmq.DEALER, zmq.PULL, zmq.PUSH))
        control.connect(f"tcp://{address}")
        port = inbox.bind_to_random_port("tcp://127.0.0.1")
        hello = extension(
            "hello", version=1, role="SignalProcessing", name="x", host="", pid=0, running=False
        )
        hello += message(b"\0\0", b"2.5\0")
        hello += message(b"\2\0", b"System string ListeningAddress= 127.0.0.1:%d\r\n" % port)
        hello += (
            message(b"\6\0", b"EndOfParameter\0") + message(b"\6\0", b"EndOfState\0") + status(100)
        )
        output = message(b"\4\3", b"\xff\0% 1 1 float32 0 1 % 0 -1 0 1 % 0 -1 {0 1 % -1 1 }")
        signal = message(b"\4\1", b"\xff\0\2\1\0\1\0" + struct.pack("<f", 0.25))
        while True:
            ready = zmq.select([control, inbox], [], [], 0.25)[0]
            if not ready:
                control.send(extension("heartbeat"))
            if inbox in ready:
                header, vector, _ = split(inbox.recv())
                outbox.send(message(*header) + message(*vector) + signal)
            for code, payload in split(control.recv() if control in ready else b""):
                if code == b"\xb1\0":
                    reply = {"publish": hello, "arm": extension("armed")}.get(
                        msgpack.unpackb(payload)[0]
                    )
                    control.send(reply or extension("heartbeat"))
                elif b" NextModuleAddress= " in payload:
                    outbox.connect("tcp://" + payload.split()[3].decode())
                elif code == b"\4\3":
                    control.send(output + status(201))
                elif payload.startswith(b"Running 1 1 0 -1"):
                    control.send(status(206))
                elif payload == b"Reset\0":
                    context.destroy(linger=0)
                    return


def test_it_takes_the_processing_slot(tmp_path):
    address = free_address()
    module = threading.Thread(target=constant_output, args=(address,), daemon=True)
    module.start()
    options = ["--headless", "--fast", "--seconds", 1, "--out", tmp_path, "--json"]
    with ExitStack() as stack:
        operator = stack.enter_context(started("operator", "--listen", address, *options))
        for role in ("source", "application"):
            stack.enter_context(started(role, "--operator", address))
        result = json.loads(operator.stdout.read())
    module.join(30)
    assert (result["blocks"], result["errors"], module.is_alive()) == (16, [], False)
    assert read_dat(result["files"][0]).states["Control1"][-1:].astype("u4").view("f4") == 0.25
