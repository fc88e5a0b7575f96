"""Socket I/O that works anywhere: a system call for each datagram."""

import socket
import sys
import time
from itertools import groupby
from struct import Struct
from typing import NamedTuple

from fountainnet.net.addresses import Peer
from fountainnet.net.sockets import IP_PKTINFO, LINUX
from fountainnet.protocol.wire.batch import Batch

_MOST_PER_READ = 64
_CONTROL_BYTES = 128
_IPV4_INFO, _IPV6_INFO = Struct("4x4s4x"), Struct("16s4x")  # in_pktinfo and in6_pktinfo
_ECN_FIELDS = (socket.IPPROTO_IP, socket.IP_TOS), (socket.IPPROTO_IPV6, socket.IPV6_TCLASS)


class Arrival(NamedTuple):
    """The batch's memory is used again by the next read, so whoever keeps it must copy it."""

    batch: Batch
    peer: Peer
    time: float  # by time.monotonic()


class PortableIO:
    buffer = 0  # none to count on: with no timestamps, a wait in it would look like a queue
    gulp = 65536  # a read of fewer bytes has emptied the socket
    per_message = 1.0

    def __init__(self, sock: socket.socket) -> None:
        self._socket = sock

    def fileno(self) -> int:
        """Readable when there is something to receive."""
        return self._socket.fileno()

    def close(self) -> None:
        """The socket is its owner's to close."""

    def receive(self, excused: float) -> list[Arrival]:
        """Some of what is waiting, or nothing."""
        datagrams = []
        for _ in range(_MOST_PER_READ):
            try:
                data, controls, _, source = self._socket.recvmsg(65535, _CONTROL_BYTES)
                datagrams.append((data, source, _local_address(controls), _ecn(controls)))
            except BlockingIOError:
                break
            except ConnectionError:
                continue  # some systems report an ICMP error for an earlier send here
        now = time.monotonic()
        return [
            Arrival(
                Batch(memoryview(b"".join(d for d, *_ in alike)), size, ecn),
                Peer.from_socket(source, local),
                now,
            )
            for (size, source, local, ecn), alike in groupby(
                datagrams, lambda d: (len(d[0]), d[1], d[2], d[3])
            )
            if size
        ]

    def send(self, batch: Batch, peer: Peer) -> int:
        """How many datagrams went. Raises if the first did not."""
        address, controls = peer.for_socket(self._socket.family), _source_control(peer.local)
        if batch.ecn and LINUX:  # elsewhere nothing is set, so no receiver says that it sees ECN
            kind = _ECN_FIELDS[peer.family == socket.AF_INET6]
            controls.append((*kind, batch.ecn.to_bytes(4, sys.byteorder)))
        for sent, datagram in enumerate(batch.each()):
            try:
                self._socket.sendmsg([datagram], controls, 0, address)
            except OSError:
                if sent:
                    return sent
                raise
        return batch.datagrams


def _local_address(controls: list[tuple[int, int, bytes]]) -> bytes:
    for level, _, data in controls:
        layout = _IPV4_INFO if level == socket.IPPROTO_IP else _IPV6_INFO
        if len(data) == layout.size:
            return bytes(layout.unpack(data)[0])
    return b""


def _ecn(controls: list[tuple[int, int, bytes]]) -> int:
    """IPv4's field comes as one byte and IPv6's as an int, and no other is so short."""
    fields = (int.from_bytes(data, sys.byteorder) for _, _, data in controls if len(data) <= 4)
    return next(fields, 0) & 3


def _source_control(local: bytes) -> list[tuple[int, int, bytes]]:
    if len(local) == 4:
        return [(socket.IPPROTO_IP, IP_PKTINFO, _IPV4_INFO.pack(local))]
    return [(socket.IPPROTO_IPV6, socket.IPV6_PKTINFO, _IPV6_INFO.pack(local))] if local else []
