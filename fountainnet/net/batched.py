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

_packed = lru_cache(maxsize=4096)(pack_sockaddr)
_unpacked = lru_cache(maxsize=4096)(unpack_sockaddr)
_per_thread = threading.local()


class BatchedIO:
    def __init__(self, sock: socket.socket, offload: bool, deep: bool) -> None:
        self._descriptor, self._family, self._offload = sock.fileno(), int(sock.family), offload
        if not hasattr(_per_thread, "scratch"):
            # Only the pages that get used take memory.
            _per_thread.scratch = mmap.mmap(-1, _native.SCRATCH_BYTES, mmap.MAP_PRIVATE)
        self._scratch = _per_thread.scratch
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
                self._drain, self.buffer = _native.Drain(self._descriptor), 2 * _ENOUGH_BUFFER

    def fileno(self) -> int:
        return self._drain.fileno() if self._drain else self._descriptor

    @property
    def dropped(self) -> int:
        return self._drain.dropped() if self._drain else 0

    def close(self) -> None:
        if self._drain:
            self._drain.close()

    def receive(self, excused: float) -> list[Arrival]:
        """A wait in the socket beyond `excused` seconds is a queue, which the sender should see."""
        drain = self._drain
        messages = drain.take() if drain else _native.receive(self._descriptor, self._scratch)
        now, wall = time.monotonic(), time.time()
        arrivals = []
        for data, size, source, local, stamped, merged, ecn in messages:
            if not data:
                continue
            peer, when = _unpacked(source, local), now - min(max(wall - stamped, 0), excused)
            self.per_message += (max(1, len(data) // size / merged) - self.per_message) / 8
            view, whole = memoryview(data), len(data) // size * size
            arrivals.append(Arrival(Batch(view[:whole], size, ecn), peer, when))
            if whole < len(data):  # a shorter datagram can be the tail of a merged batch
                arrivals.append(Arrival(Batch(view[whole:], len(data) - whole, ecn), peer, when))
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
