"""Addresses as people type them, and as sockets want them."""

import asyncio
import socket
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from ipaddress import IPv4Network, IPv6Network, ip_address, ip_network
from typing import NamedTuple

from fountainnet._errors import FountainError, TransferError, UsageError

DEFAULT_PORT = 9000


class NotThere(FountainError):
    """An interface, address or route that this host does not have, but may get."""


class NoSuchInterface(NotThere, UsageError):
    pass


class Unreachable(NotThere, TransferError):
    pass


class Peer(NamedTuple):
    host: str  # numeric; "" for every address of this host
    port: int
    scope: int = 0  # of a link-local IPv6 address
    local: bytes = b""  # our address that it wrote to, which answers must come from

    def __str__(self) -> str:
        if ":" not in self.host:
            return f"{self.host}:{self.port}"
        return (
            f"[{self.host}%{self.scope}]:{self.port}"
            if self.scope
            else f"[{self.host}]:{self.port}"
        )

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
    if peer := _numeric(host, port):
        return peer
    try:
        found = await asyncio.get_running_loop().getaddrinfo(host, port, type=socket.SOCK_DGRAM)
    except (OSError, ValueError) as error:
        why = getattr(error, "strerror", "that is not a usable name")
        raise TransferError(f"unknown host {host!r}: {why}") from None
    # Both ends prefer IPv4, so that a name with both kinds of address means the same to each.
    peers = sorted((Peer.from_socket(each[4]) for each in found), key=lambda peer: ":" in peer.host)
    return next((peer for peer in peers if routed_address(peer)), peers[0])


def _numeric(host: str, port: int) -> Peer | None:
    """Not by getaddrinfo, since some event loops' version drops the scope."""
    address, _, zone = host.partition("%") if ":" in host else (host, "", "")
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    try:
        address = socket.inet_ntop(family, socket.inet_pton(family, address))
    except (OSError, ValueError):
        return None
    try:
        named = zone and not (zone.isascii() and zone.isdigit() and len(zone) < 10)
        scope = socket.if_nametoindex(zone) if named else int(zone or 0)
    except (OSError, ValueError):
        raise NoSuchInterface(f"no interface is {zone!r}, as in [{host}]") from None
    return Peer.from_socket((address, port, 0, scope))


def routed_address(peer: Peer) -> str | None:
    """The address of ours that would send to it, if there is a route."""
    with suppress(OSError), socket.socket(peer.family, socket.SOCK_DGRAM) as probe:
        probe.connect(peer._replace(port=DEFAULT_PORT).for_socket(peer.family))  # sends nothing
        return Peer.from_socket(probe.getsockname()).host
    return None


class AddressFilter:
    """Address ranges, such as 10.0.0.0/8. With none, every address passes."""

    def __init__(self, ranges: Sequence[str]) -> None:
        self._networks: list[IPv4Network | IPv6Network] = []
        for text in ranges:
            try:
                self._networks.append(ip_network(text.strip(), strict=False))
            except ValueError:
                raise UsageError(f"{text!r} is not an address or a range like 10.0.0.0/8") from None
        self.allows = lru_cache(4096)(self._allows)  # it is asked of every batch

    def _allows(self, host: str) -> bool:
        return not self._networks or any(ip_address(host) in net for net in self._networks)
