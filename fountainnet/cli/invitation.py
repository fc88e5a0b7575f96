"""The command to type on the other host."""

import shlex
import socket
from ipaddress import ip_address

from fountainnet.net.addresses import Peer, split_address


def reachable_address(bound: str) -> str:
    """What to call a socket from elsewhere, quoted for a shell."""
    place = Peer(*split_address(bound, listening=True))
    if place.is_any:
        place = place._replace(host=_own_address(ipv4_only=place.host == "0.0.0.0"))
    if place.host.startswith("fe80:") and "%" not in place.host:
        place = place._replace(host=f"{place.host}%INTERFACE")  # only the other host knows its own
    return shlex.quote(str(place))


def _own_address(ipv4_only: bool) -> str:
    """One that routers pass on if there is any, and of those IPv4 first."""
    from fountainnet.net.interfaces import list_interfaces

    addresses = [ip_address(text) for each in list_interfaces() for text in each.addresses]
    usable = [
        each for each in addresses if not each.is_loopback and (each.version == 4 or not ipv4_only)
    ]
    if not usable:
        return socket.gethostname()
    return str(min(usable, key=lambda each: (each.is_link_local, each.version)))


def key_option(keyed: bool) -> str:
    return " --key-file KEY" if keyed else ""
