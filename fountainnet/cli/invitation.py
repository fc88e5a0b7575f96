"""The command to type on the other host."""

import socket

from fountainnet.net.addresses import Peer, split_address


def reachable_address(bound: str) -> str:
    """What to call a socket from elsewhere: for every address, one that is not loopback."""
    place = Peer(*split_address(bound, listening=True))
    if not place.is_any:
        return bound
    from fountainnet.net.interfaces import list_interfaces

    addresses = [
        each.ipv4 for each in list_interfaces() if not each.ipv4.startswith(("127.", "0."))
    ]
    return f"{addresses[0] if addresses else socket.gethostname()}:{place.port}"


def key_option(keyed: bool) -> str:
    return " --key-file KEY" if keyed else ""
