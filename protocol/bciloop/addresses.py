"""HOST:PORT addresses."""

import ipaddress
import socket

from bciloop.errors import InputError, quote

DEFAULT_OPERATOR = "127.0.0.1:4000"


def split_address(address: str) -> tuple[str, int]:
    """The IPv4 address and port; an empty host is this machine, and `*` is every interface."""
    host, _, port = address.strip().rpartition(":")
    if not (port.isascii() and port.isdigit() and len(port) < 6 and int(port) < 65536):
        raise InputError(f"expected HOST:PORT, such as {DEFAULT_OPERATOR}, got {quote(address)}")
    host = {"": "127.0.0.1", "localhost": "127.0.0.1", "*": "0.0.0.0"}.get(host.lower(), host)
    try:
        return socket.gethostbyname(host), int(port)
    except (OSError, UnicodeError) as error:
        raise InputError(f"the host {quote(host)} is unknown: {error}") from error


def is_loopback(address: str) -> bool:
    return ipaddress.ip_address(split_address(address)[0]).is_loopback


def own_host_towards(address: str) -> str:
    """The address of the network card that leads to `address`. Nothing is sent."""
    if is_loopback(address):
        return "127.0.0.1"
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        try:
            probe.connect(split_address(address))
        except OSError as error:
            raise InputError(f"there is no route to {address}: {error.strerror}") from error
        return str(probe.getsockname()[0])
