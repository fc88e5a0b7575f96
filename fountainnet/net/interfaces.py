"""Finds the network interface that a multicast group is to use."""

import socket
from typing import NamedTuple

from fountainnet._errors import TransferError, UsageError
from fountainnet.net.addresses import Peer


class Interface(NamedTuple):
    name: str
    number: int
    addresses: tuple[str, ...]

    def __str__(self) -> str:
        return f"{self.name} ({', '.join(self.addresses) or 'no address'})"

    @property
    def ipv4(self) -> str:
        return next((address for address in self.addresses if "." in address), "0.0.0.0")


def list_interfaces() -> list[Interface]:
    import ifaddr

    return [
        Interface(
            adapter.name,
            adapter.index or 0,
            tuple(ip.ip if isinstance(ip.ip, str) else ip.ip[0] for ip in adapter.ips),
        )
        for adapter in ifaddr.get_adapters(include_unconfigured=True)
    ]


def choose_interface(asked: str | None, peer: Peer) -> Interface | None:
    """The one asked for, by name or address; else, for a group, the one that its route takes."""
    if asked is None and not peer.is_group:
        return None
    interfaces = list_interfaces()
    known = "; ".join(map(str, interfaces))
    if asked is not None:
        for interface in interfaces:
            if asked == interface.name or asked.lower() in interface.addresses:
                return interface
        raise UsageError(f"no interface is {asked!r}. This host has: {known}")
    routed = _routed_address(peer)
    candidates = [i for i in interfaces if i.number == peer.scope or routed in i.addresses]
    # With no route for groups, as on an isolated network, a host with one interface means that one.
    candidates = candidates or [
        i for i in interfaces if i.addresses and "127.0.0.1" not in i.addresses
    ]
    if len(candidates) != 1:
        raise TransferError(
            f"no route says where {peer.host} is: give --interface, one of: {known}"
        )
    return candidates[0]


def _routed_address(peer: Peer) -> str | None:
    try:
        with socket.socket(peer.family, socket.SOCK_DGRAM) as probe:
            probe.connect(peer.for_socket(peer.family))  # looks the route up, and sends nothing
            return Peer.from_socket(probe.getsockname()).host
    except OSError:
        return None
