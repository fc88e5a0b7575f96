"""Socket I/O that works anywhere: a system call for each datagram."""

import socket
import time
from itertools import groupby
from typing import NamedTuple

from fountainnet.net.addresses import Peer
from fountainnet.protocol.wire.batch import Batch

_MOST_PER_READ = 64


class Arrival(NamedTuple):
    batch: Batch
    peer: Peer
    time: float  # by time.monotonic()


class PortableIO:
    buffer = 0  # none to count on: with no timestamps, a wait in it would look like a queue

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
                datagrams.append(self._socket.recvfrom(65535))
            except BlockingIOError:
                break
            except ConnectionError:
                continue  # some systems report an ICMP error for an earlier send here
        now = time.monotonic()
        return [
            Arrival(
                Batch(memoryview(b"".join(d for d, _ in alike)), size),
                Peer.from_socket(source),
                now,
            )
            for (size, source), alike in groupby(datagrams, lambda each: (len(each[0]), each[1]))
            if size
        ]

    def send(self, batch: Batch, peer: Peer) -> int:
        """How many datagrams went. Raises if the first did not."""
        address = peer.for_socket(self._socket.family)
        for sent, datagram in enumerate(batch.each()):
            try:
                self._socket.sendto(datagram, address)
            except OSError:
                if sent:
                    return sent
                raise
        return batch.datagrams
