"""Socket I/O for Linux: many datagrams a call, segmentation offload, and kernel timestamps."""

import errno
import mmap
import socket
import threading
import time
from contextlib import suppress
from functools import lru_cache

from fountainnet.net import _native
from fountainnet.net.addresses import Peer
from fountainnet.net.portable import Arrival
from fountainnet.net.sockets import pack_sockaddr, unpack_sockaddr
from fountainnet.protocol.wire.batch import Batch

_UDP_GRO, _SO_TIMESTAMPNS = 104, 35
_ENOUGH_BUFFER = 2 << 20
_TRAY = 2 << 20  # each read has a cost in Python, whatever its size

_packed = lru_cache(maxsize=4096)(pack_sockaddr)
_unpacked = lru_cache(maxsize=4096)(unpack_sockaddr)
_per_thread = threading.local()


def _trays(count: int, capacity: int) -> memoryview:
    """Only the pages that get used take memory."""
    return memoryview(mmap.mmap(-1, count * (capacity + _native.TRAY_SLACK), mmap.MAP_PRIVATE))


class BatchedIO:
    gulp = _TRAY

    def __init__(self, sock: socket.socket, offload: bool, deep: bool) -> None:
        self._descriptor, self._family, self._offload = sock.fileno(), int(sock.family), offload
        if not hasattr(_per_thread, "tray"):
            _per_thread.tray = _trays(1, _TRAY)
        self._memory: memoryview = _per_thread.tray
        options = [(socket.SOL_SOCKET, _SO_TIMESTAMPNS)]
        if offload:
            options.append((socket.IPPROTO_UDP, _UDP_GRO))
        for level, option in options:
            with suppress(OSError):
                sock.setsockopt(level, option, 1)
        # The kernel's figure covers its own overhead too.
        self.buffer = sock.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) // 2
        self._drain = None
        self.per_message = 1.0  # datagrams, lately: the kernel counts its drops in messages
        if deep and self.buffer < _ENOUGH_BUFFER:
            with suppress(OSError):
                trays = _trays(2, 2 * _ENOUGH_BUFFER)
                self._drain = _native.Drain(self._descriptor, trays)
                self._memory, self.buffer = trays, 2 * _ENOUGH_BUFFER

    def fileno(self) -> int:
        return self._drain.fileno() if self._drain else self._descriptor

    def close(self) -> None:
        if self._drain:
            self._drain.close()

    def receive(self, excused: float) -> list[Arrival]:
        """A wait in the socket beyond `excused` seconds is a queue, which the sender should see."""
        drain = self._drain
        runs = drain.take() if drain else _native.receive(self._descriptor, self._memory)
        now, wall = time.monotonic(), time.time()
        arrivals = []
        for start, length, size, source, local, stamped, messages, ecn in runs:
            peer, when = _unpacked(source, local), now - min(max(wall - stamped, 0), excused)
            self.per_message += (max(1, length // size / messages) - self.per_message) / 8
            view, whole = self._memory[start : start + length], length // size * size
            arrivals.append(Arrival(Batch(view[:whole], size, ecn), peer, when))
            if whole < length:  # a shorter datagram can be the tail of a merged batch
                arrivals.append(Arrival(Batch(view[whole:], length - whole, ecn), peer, when))
        return arrivals

    def send(self, batch: Batch, peer: Peer) -> int:
        to = _packed(peer, self._family)
        try:
            return _native.send(self._descriptor, *batch, to, peer.local, self._offload)
        except OSError as error:
            if not self._offload or error.errno not in (errno.EIO, errno.EINVAL, errno.EMSGSIZE):
                raise
        sent = _native.send(self._descriptor, *batch, to, peer.local, False)
        self._offload = False  # single datagrams go, so it was the offload that the route refused
        return sent
