"""Finds the network interface that a multicast group is to use."""

from ipaddress import ip_address
from typing import NamedTuple

from fountainnet.net.addresses import NoSuchInterface, Peer, Unreachable, routed_address


class Interface(NamedTuple):
    name: str
    number: int
    addresses: tuple[str, ...]
    source: str | None = None  # the one of them that was asked for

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


def choose_interface(
    asked: str | None, peer: Peer, among: list[Interface] | None = None, usual: str | None = None
) -> Interface | None:
    """The one asked for, by name or address; else, for a group, the one that its route takes.

    With no route, it is the one named `usual`, or the only one that there is.
    """
    if asked is None and not peer.is_group:
        return None
    interfaces = among or list_interfaces()
    known = "; ".join(map(str, interfaces))
    if asked is not None:
        for interface in interfaces:
            if asked == interface.name:
                return interface
            if asked.lower() in interface.addresses:
                return interface._replace(source=asked.lower())
        raise NoSuchInterface(f"no interface is {asked!r}. This host has: {known}")
    routed = None if peer.scope else routed_address(peer)
    candidates = (
        [each for each in interfaces if each.number == peer.scope or routed in each.addresses]
        or [each for each in interfaces if each.name == usual]
        or [i for i in interfaces if any(not ip_address(a).is_loopback for a in i.addresses)]
    )
    if len(candidates) != 1:
        raise Unreachable(f"no route says where {peer.host} is: give --interface, one of: {known}")
    return candidates[0]
