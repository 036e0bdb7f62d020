"""Links over ZeroMQ: ROUTER and DEALER for control, PUSH and PULL for the ring."""

import contextlib
import os
import socket
import time
from collections.abc import Sequence
from typing import Any

import zmq

from bciloop.addresses import is_loopback, own_host_towards, split_address
from bciloop.curve import Curve, what_listens
from bciloop.errors import InputError
from bciloop.framing import MAX_MESSAGE_BYTES
from bciloop.keys import installed_key
from bciloop.links import Hub, Link

_QUEUED_FRAMES = 200
_NO_WAIT = int(zmq.NOBLOCK)
_READABLE = int(zmq.POLLIN)
_REFUSALS = zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_AUTH
_FAILURES_BEFORE_BLAME = 3
# After a partition, a new connection is quicker than TCP's own ever longer pauses.
_BETWEEN_PCS: dict[int, int] = {zmq.TCP_MAXRT: 3000, zmq.CONNECT_TIMEOUT: 1000}


class _Socket:
    def __init__(self, zmq_socket: Any, address: str, monitor: Any = None) -> None:
        self.socket, self.address, self._monitor = zmq_socket, address, monitor

    def send(self, frame: bytes) -> bool:
        try:
            self.socket.send(frame, _NO_WAIT)
        except zmq.Again:
            return False
        return True

    def receive(self) -> bytes | None:
        try:
            frame: bytes = self.socket.recv(_NO_WAIT)
        except zmq.Again:
            return None
        return frame

    def send_to(self, peer: bytes, frame: bytes) -> bool:
        try:
            self.socket.send_multipart([peer, frame], _NO_WAIT)
        except zmq.Again:
            return False
        except zmq.ZMQError as error:
            raise ConnectionError(error.strerror) from error
        return True

    def receive_from(self) -> tuple[bytes, bytes] | None:
        try:
            peer, *frames = self.socket.recv_multipart(_NO_WAIT)
        except zmq.Again:
            return None
        return peer, b"".join(frames)

    def failed_handshakes(self) -> int:
        """Since the last call."""
        count = 0
        while self._monitor and self._monitor.poll(0):
            self._monitor.recv_multipart()
            count += 1
        return count

    def close(self) -> None:
        if self._monitor:
            self.socket.disable_monitor()
            self._monitor.close(0)
        self.socket.close()


class _ControlLink(_Socket):
    """Finds out why the operator will not shake hands, and on loopback adapts to it."""

    def __init__(self, transport: "ZmqTransport", address: str) -> None:
        self._transport, self.address, self._failures = transport, address, 0
        self.trouble = ""
        self._connect()

    def send(self, frame: bytes) -> bool:
        if super().send(frame):
            self.trouble, self._failures = "", 0
            return True
        if failures := self.failed_handshakes():
            self._failures += failures
            self.trouble = self._transport.diagnose(self.address, self._failures)
            self.socket.linger = 0
            self.close()  # ZeroMQ gives up for good after some failures
            self._connect()
        return False

    def _connect(self) -> None:
        # IMMEDIATE: nothing piles up for an operator that has not started yet.
        self.socket = self._transport.new_socket(zmq.DEALER, self.address, {zmq.IMMEDIATE: 1})
        events = _REFUSALS | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
        self._monitor = self._transport.monitor(self.socket, events)
        self.socket.connect(_endpoint(self.address))


class ZmqTransport:
    """Once a link may leave this machine, all use the lab's key, unless `insecure`."""

    def __init__(self, insecure: bool = False) -> None:
        self._insecure, self._encrypts = insecure, False
        self._curve: Curve | None = None
        self._context = zmq.Context()
        self._made: list[Any] = []
        self._alarm, self._bell = socket.socketpair()
        self._alarm.setblocking(False)
        self._bell.setblocking(False)

    def serve_control(self, address: str) -> Hub:
        made = self.new_socket(zmq.ROUTER, address, {zmq.ROUTER_MANDATORY: 1})
        return _Socket(made, _bind(made, address), self.monitor(made, _REFUSALS))

    def connect_control(self, address: str) -> Link:
        return _ControlLink(self, address)

    def listen_ring(self, operator_address: str, everywhere: bool = False) -> Link:
        address = "0.0.0.0:0" if everywhere else f"{own_host_towards(operator_address)}:0"
        made = self.new_socket(zmq.PULL, address, {})
        return _Socket(made, _bind(made, address))

    def connect_ring(self, address: str) -> Link:
        made = self.new_socket(zmq.PUSH, address, {zmq.LINGER: 0})
        made.connect(_endpoint(address))
        return _Socket(made, address)

    def wait(self, links: Sequence[Any], seconds: float) -> list[Link | Hub]:
        alarm = self._alarm.fileno()
        watched = [(link.socket, _READABLE) for link in links] + [(alarm, _READABLE)]
        ready = dict(zmq.zmq_poll(watched, max(0, int(seconds * 1000))))
        if alarm in ready:
            with contextlib.suppress(BlockingIOError):
                self._alarm.recv(4096)
        elif not ready and 0 < seconds < 0.001:
            time.sleep(seconds)  # ZeroMQ counts whole milliseconds
        return [link for link in links if link.socket in ready]

    def wake(self) -> None:
        with contextlib.suppress(OSError):  # already ringing, or closed
            self._bell.send(b"\0")

    def close(self) -> None:
        for made in self._made:
            if not made.closed:
                made.disable_monitor()
                made.close()
        self._context.term()
        self._alarm.close()
        self._bell.close()

    def new_socket(self, kind: int, address: str, options: dict[int, int]) -> Any:
        local = is_loopback(address)
        if not (local or self._insecure or self._encrypt()):
            raise InputError(
                f"{address} is not on this machine's loopback, and this PC has no key to encrypt"
                " the links with: run `bciloop keys`, or add --insecure on a network that you trust"
            )
        made = self._context.socket(kind)
        self._made = [*(x for x in self._made if not x.closed), made]
        defaults: dict[int, int] = {
            zmq.LINGER: 500,
            zmq.SNDHWM: _QUEUED_FRAMES,
            zmq.RCVHWM: _QUEUED_FRAMES,
            zmq.RECONNECT_IVL: 50,
            zmq.MAXMSGSIZE: MAX_MESSAGE_BYTES,
        }
        listens = kind in (zmq.ROUTER, zmq.PULL)
        for option, value in (
            defaults | ({} if local or listens else _BETWEEN_PCS) | options
        ).items():
            made.set(option, value)
        if self._curve and self._encrypts:
            self._curve.protect(made, listens)
        return made

    def monitor(self, made: Any, events: int) -> Any:
        """Under a name of its own, since a closed socket's may still be taken."""
        self._made.append(made.get_monitor_socket(events, f"inproc://{os.urandom(8).hex()}"))
        return self._made[-1]

    def diagnose(self, address: str, failures: int) -> str:
        """Why the handshake with the operator fails; empty if it is worth another try."""
        found = what_listens(address, 0.5)
        if found == "CURVE" and not self._encrypts:
            if self._insecure:
                return "it encrypts its links: leave out --insecure"
            if not self._encrypt():
                return "it encrypts its links, and this PC has no key: see `bciloop keys --help`"
        elif found == "NULL" and self._encrypts:
            if not is_loopback(address):
                return "it runs with --insecure: start it without, or add --insecure here too"
            self._encrypts = False
        elif found == "CURVE" and self._curve and failures >= _FAILURES_BEFORE_BLAME:
            return (
                f"it has another key than this PC's ({self._curve.key.fingerprint}): run"
                " `bciloop keys` on its PC, and then here the command that this prints"
            )
        elif found == "BCI2000":
            return "it speaks BCI2000's plain TCP: add --bci2000"
        return ""

    def _encrypt(self) -> bool:
        if self._curve is None and (key := installed_key()):
            self._curve = Curve(self._context, key)
        self._encrypts = self._curve is not None
        return self._encrypts


def _endpoint(address: str) -> str:
    host, port = split_address(address)
    return f"tcp://{host}:{port or '*'}"


def _bind(made: Any, address: str) -> str:
    try:
        made.bind(_endpoint(address))
    except zmq.ZMQError as error:
        made.close()
        raise InputError(f"cannot listen on {address}: {error.strerror}") from error
    return str(made.get_string(zmq.LAST_ENDPOINT).removeprefix("tcp://"))
