"""Addresses as people type them, and as sockets want them."""

import asyncio
import socket
from collections.abc import Sequence
from contextlib import suppress
from ipaddress import IPv4Network, IPv6Network, ip_address, ip_network
from typing import NamedTuple

from fountainnet._errors import TransferError, UsageError

DEFAULT_PORT = 9000


class Peer(NamedTuple):
    host: str  # numeric; "" for every address of this host
    port: int
    scope: int = 0  # of a link-local IPv6 address
    local: bytes = b""  # our address that it wrote to, which answers must come from

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def family(self) -> socket.AddressFamily:
        return socket.AF_INET6 if ":" in self.host else socket.AF_INET

    @property
    def is_group(self) -> bool:
        return bool(self.host) and ip_address(self.host).is_multicast

    @property
    def is_loopback(self) -> bool:
        return bool(self.host) and ip_address(self.host).is_loopback

    @property
    def is_any(self) -> bool:
        return self.host in ("", "0.0.0.0", "::")

    def for_socket(self, family: int) -> tuple[str, int] | tuple[str, int, int, int]:
        if family == socket.AF_INET:
            return self.host, self.port
        mapped = self.host if ":" in self.host or not self.host else f"::ffff:{self.host}"
        return mapped, self.port, 0, self.scope

    @classmethod
    def from_socket(cls, address: Sequence[object], local: bytes = b"") -> "Peer":
        host = str(address[0]).partition("%")[0]
        host = host.removeprefix("::ffff:") if "." in host else host
        return cls(host, int(str(address[1])), int(str(address[3])) if address[2:] else 0, local)


def split_address(text: str, listening: bool) -> tuple[str, int]:
    """HOST:PORT, [IPV6]:PORT or HOST; and to listen on every address, :PORT or PORT."""
    host, port = text.strip(), str(DEFAULT_PORT)
    if host.startswith("["):
        host, bracket, rest = host[1:].partition("]")
        port = rest.removeprefix(":") if rest or not bracket else port
    elif host.count(":") > 1:
        raise UsageError(
            f"put the IPv6 address in {text!r} in brackets, as in [::1]:{DEFAULT_PORT}"
        )
    elif ":" in host or host.isdigit():
        host, _, port = host.rpartition(":")
    if not (
        port.isascii() and port.isdigit() and len(port) < 6 and (not listening) <= int(port) < 65536
    ):
        raise UsageError(
            f"{text!r} has no usable port: write HOST:PORT, with a port from 1 to 65535"
        )
    if not host and not listening:
        raise UsageError(f"{text!r} has no host: write HOST:PORT")
    return host, int(port)


async def resolve(text: str, listening: bool = False) -> Peer:
    host, port = split_address(text, listening)
    if not host:
        return Peer("", port)
    for family in (socket.AF_INET, socket.AF_INET6):
        with suppress(OSError, ValueError):
            return Peer.from_socket(
                (socket.inet_ntop(family, socket.inet_pton(family, host)), port)
            )
    try:
        found = await asyncio.get_running_loop().getaddrinfo(host, port, type=socket.SOCK_DGRAM)
    except (OSError, ValueError) as error:
        raise TransferError(f"unknown host {host!r}: {getattr(error, 'strerror', error)}") from None
    # Both ends prefer IPv4, so that a name with both kinds of address means the same to each.
    return Peer.from_socket(min(found, key=lambda each: each[0] != socket.AF_INET)[4])


class AddressFilter:
    """Address ranges, such as 10.0.0.0/8. With none, every address passes."""

    def __init__(self, ranges: Sequence[str]) -> None:
        self._networks: list[IPv4Network | IPv6Network] = []
        for text in ranges:
            try:
                self._networks.append(ip_network(text.strip(), strict=False))
            except ValueError:
                raise UsageError(f"{text!r} is not an address or a range like 10.0.0.0/8") from None

    def allows(self, host: str) -> bool:
        return not self._networks or any(ip_address(host) in net for net in self._networks)
