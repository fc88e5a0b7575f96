"""Tells whether datagrams to a host leave this one. With no answer to ARP, sends succeed and don't.

It only asks Linux, by netlink, and so puts nothing on the link.
"""

import socket
import sys
from contextlib import suppress
from struct import Struct

from fountainnet.net.addresses import Peer
from fountainnet.net.interfaces import Interface

_HEADER, _ATTRIBUTE, _NUMBER = Struct("IHHII"), Struct("HH"), Struct("I")
_ROUTE, _NEIGHBOUR = Struct("BB10x"), Struct("B3xiH2x")
_REQUEST, _ERROR, _GET_ROUTE, _GET_NEIGHBOUR = 1, 2, 26, 30
_DESTINATION, _INTERFACE, _GATEWAY = 1, 4, 5
_UNRESOLVED = 0x01 | 0x20  # incomplete, or failed
_PATIENCE = 2.5  # seconds; Linux asks three times, a second apart


class NeighbourWatch:
    def __init__(self, peer: Peer, interface: Interface | None) -> None:
        self._peer, self._interface = peer, interface.number if interface else peer.scope
        self._unresolved_since: float | None = None
        self.ever_resolved = False

    @property
    def in_doubt(self) -> bool:
        return self._unresolved_since is not None

    def check(self, now: float) -> str | None:
        """The cause and the remedy, once the next hop has gone unanswered for long enough."""
        hop = _unresolved_hop(self._peer, self._interface)
        if hop is None:
            self._unresolved_since, self.ever_resolved = None, True
            return None
        if self._unresolved_since is None:
            self._unresolved_since = now
        if now - self._unresolved_since < _PATIENCE:
            return None
        address, device = hop
        asking = "neighbour discovery" if ":" in address else "ARP"
        return (
            f"nothing leaves this host, as {address} does not answer {asking}: across a diode, run"
            f" `ip neigh replace {address} lladdr ITS_MAC dev {device}`, or send to a group"
        )


def _unresolved_hop(peer: Peer, interface: int) -> tuple[str, str] | None:
    if sys.platform != "linux" or peer.is_group:
        return None
    with suppress(OSError), socket.socket(socket.AF_NETLINK, socket.SOCK_RAW) as netlink:
        netlink.settimeout(0.1)
        address = socket.inet_pton(peer.family, peer.host)
        wanted = _attribute(_DESTINATION, address) + _attribute(_INTERFACE, _NUMBER.pack(interface))
        route = _ask(netlink, _GET_ROUTE, _ROUTE.pack(peer.family, 8 * len(address)) + wanted)
        found = _attributes(route[_ROUTE.size :])
        hop, (device,) = (
            found.get(_GATEWAY, address),
            _NUMBER.unpack(found.get(_INTERFACE, bytes(4))),
        )
        question = _NEIGHBOUR.pack(peer.family, device, 0) + _attribute(_DESTINATION, hop)
        _, _, state = _NEIGHBOUR.unpack_from(_ask(netlink, _GET_NEIGHBOUR, question))
        if state & _UNRESOLVED:
            return socket.inet_ntop(peer.family, hop), socket.if_indextoname(device)
    return None


def _ask(netlink: socket.socket, kind: int, body: bytes) -> bytes:
    netlink.send(_HEADER.pack(_HEADER.size + len(body), kind, _REQUEST, 0, 0) + body)
    answer = netlink.recv(8192)
    length, answer_kind, *_ = _HEADER.unpack_from(answer)
    if answer_kind == _ERROR:
        raise OSError("there is no such entry")
    return answer[_HEADER.size : length]


def _attribute(kind: int, value: bytes) -> bytes:
    return _ATTRIBUTE.pack(_ATTRIBUTE.size + len(value), kind) + value


def _attributes(packed: bytes) -> dict[int, bytes]:
    found = {}
    while len(packed) >= _ATTRIBUTE.size:
        length, kind = _ATTRIBUTE.unpack_from(packed)
        found[kind], packed = packed[_ATTRIBUTE.size : length], packed[max(4, length + 3 & ~3) :]
    return found
