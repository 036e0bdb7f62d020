"""Links over ZeroMQ: ROUTER and DEALER for control, PUSH and PULL for the ring."""

import contextlib
import socket
import time
from collections.abc import Sequence
from typing import Any

import zmq

from bciloop.addresses import is_loopback, own_host_towards, split_address
from bciloop.errors import InputError
from bciloop.framing import MAX_MESSAGE_BYTES
from bciloop.links import Hub, Link

_QUEUED_FRAMES = 200
_NO_WAIT = int(zmq.NOBLOCK)
_READABLE = int(zmq.POLLIN)


class _Socket:
    def __init__(self, zmq_socket: Any, address: str) -> None:
        self.socket, self.address = zmq_socket, address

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

    def close(self) -> None:
        self.socket.close()


class ZmqTransport:
    """Stays on this machine unless `insecure`, since its links are not encrypted."""

    def __init__(self, insecure: bool = False) -> None:
        self._insecure = insecure
        self._context = zmq.Context()
        self._alarm, self._bell = socket.socketpair()
        self._alarm.setblocking(False)
        self._bell.setblocking(False)

    def serve_control(self, address: str) -> Hub:
        return self._bind(self._socket(zmq.ROUTER, {zmq.ROUTER_MANDATORY: 1}), address)

    def connect_control(self, address: str) -> Link:
        # IMMEDIATE: nothing piles up for an operator that has not started yet.
        return self._connect(self._socket(zmq.DEALER, {zmq.IMMEDIATE: 1}), address)

    def listen_ring(self, operator_address: str) -> Link:
        return self._bind(self._socket(zmq.PULL, {}), f"{own_host_towards(operator_address)}:0")

    def connect_ring(self, address: str) -> Link:
        return self._connect(self._socket(zmq.PUSH, {zmq.LINGER: 0}), address)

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
        self._context.destroy()
        self._alarm.close()
        self._bell.close()

    def _socket(self, kind: int, options: dict[int, int]) -> Any:
        made = self._context.socket(kind)
        defaults: dict[int, int] = {
            zmq.LINGER: 500,
            zmq.SNDHWM: _QUEUED_FRAMES,
            zmq.RCVHWM: _QUEUED_FRAMES,
            zmq.RECONNECT_IVL: 50,
            zmq.MAXMSGSIZE: MAX_MESSAGE_BYTES,
        }
        for option, value in (defaults | options).items():
            made.set(option, value)
        return made

    def _endpoint(self, made: Any, address: str) -> str:
        try:
            if not (self._insecure or is_loopback(address)):
                raise InputError(
                    f"{address} is not on this machine's loopback, and links are not encrypted:"
                    " add --insecure to use a network that you trust"
                )
            host, port = split_address(address)
        except InputError:
            made.close()
            raise
        return f"tcp://{host}:{port or '*'}"

    def _bind(self, made: Any, address: str) -> _Socket:
        try:
            made.bind(self._endpoint(made, address))
        except zmq.ZMQError as error:
            made.close()
            raise InputError(f"cannot listen on {address}: {error.strerror}") from error
        return _Socket(made, made.get_string(zmq.LAST_ENDPOINT).removeprefix("tcp://"))

    def _connect(self, made: Any, address: str) -> _Socket:
        try:
            made.connect(self._endpoint(made, address))
        except zmq.ZMQError as error:
            made.close()
            raise InputError(f"cannot connect to {address}: {error.strerror}") from error
        return _Socket(made, address)
