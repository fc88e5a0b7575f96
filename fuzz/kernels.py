"""Fuzz targets for the C extensions. Only the C is instrumented, so these run fast."""

import random
import socket
import zlib
from array import array
from contextlib import suppress

from fountainnet.codes import _native as kernels
from fountainnet.net import _native as sockets
from fountainnet.net.addresses import Peer
from fountainnet.net.sockets import open_listener, pack_sockaddr
from fountainnet.protocol.wire import _native as framing
from fountainnet.protocol.wire import framing_twin

NOISE = random.Random(0).randbytes(1 << 20)
SCRATCH = bytearray(sockets.SCRATCH_BYTES)
_UDP_GRO, _SO_TIMESTAMPNS = 104, 35


def fuzz_framing(data):
    size, head = data.ConsumeIntInRange(0, 70), data.ConsumeIntInRange(0, 21)
    mark, header = data.ConsumeUInt(1), data.ConsumeBytes(data.PickValueInList([25, 25, 25, 3]))
    stamped, raw = data.ConsumeBool(), bytearray(data.ConsumeBytes(data.remaining_bytes()))
    batch = memoryview(raw)[: len(raw) // size * size] if size else memoryview(raw)
    with suppress(ValueError):
        if stamped:
            framing.stamp(batch, size, head, header)
            framing.add_checksums(batch[size:], size, mark)
        damaged, runs = (
            framing.find_damaged(batch, size, mark),
            framing.find_runs(batch, size, head),
        )
        if zlib.crc32(raw) % 4 == 0:  # the twin is slow
            assert damaged == framing_twin.find_damaged(batch, size, mark)
            assert runs == framing_twin.find_runs(batch, size, head)


def fuzz_codec(data):
    k, size = data.ConsumeIntInRange(1, 10), data.ConsumeIntInRange(1, 140)
    if zlib.crc32(data.ConsumeBytes(2)) % 100 == 0:  # large cases are a hundred times as slow
        k, size = data.ConsumeIntInRange(1, 150), data.ConsumeIntInRange(1, 700)
    stride, source = size + data.ConsumeIntInRange(0, 9), NOISE[: k * size]
    degrees, bounds = (array("I", [n % most for n in data.ConsumeBytes(3)]) for most in (21, 256))
    solver = kernels.Solver(k, data.ConsumeIntInRange(0, 3))
    with suppress(ValueError):
        tournament, memory = data.ConsumeIntInRange(0, 9), data.ConsumeBool()
        graph = kernels.Graph(k, degrees, bounds, tournament, memory, data.ConsumeUInt(8))
        width, chunks = data.PickValueInList([1, 16, 32, 64]), []
        raw = array("I", list(data.ConsumeBytes(data.ConsumeIntInRange(0, 30)))).tobytes()
        for rows, count in ((raw, 30), (graph.rows(array("I", range(2 * k))), 2 * k)):
            payloads = bytearray((count - 1) * stride + size)
            kernels.encode(rows, source, size, payloads, stride, width)
            if taken := solver.add(rows):
                chunks.append(memoryview(bytes(payloads[: (taken - 1) * stride + size])))
        assert solver.solve(chunks, size, stride) == source
        assert solver.xors() >= 0


class Loop:
    """A socket that sends to itself. No input chooses where a datagram goes."""

    def __init__(self, host, merging):
        self.socket = open_listener(Peer(host, 0))
        self.socket.setsockopt(socket.IPPROTO_UDP, _UDP_GRO, merging)
        self.socket.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, merging)
        loopback = Peer("127.0.0.1", self.socket.getsockname()[1])
        self.address = pack_sockaddr(loopback, self.socket.family)


LOOPS = [Loop(host, merging) for host in ("0.0.0.0", "") for merging in (0, 1)]
DRAINED = Loop("127.0.0.1", 1)
DRAIN = sockets.Drain(DRAINED.socket.fileno())


def _send(data, loop):
    """Returns the bytes that went."""
    size = data.ConsumeUInt(data.PickValueInList([1, 1, 1, 2, 4])) >> data.ConsumeIntInRange(0, 3)
    count, extra = data.ConsumeUInt(1) >> data.ConsumeIntInRange(0, 7), data.ConsumeUInt(1) == 255
    batch = NOISE[: min(size * count, 100_000 // max(size, 1) * size) + extra]
    to = loop.address[: data.PickValueInList([99] * 7 + [0, 5])]
    local = data.PickValueInList([b"", b"\x7f\0\0\1", bytes(16), b"odd", bytes(40)])
    ecn = data.PickValueInList([0, 2, 3, -1, 256])
    try:
        sent = sockets.send(loop.socket.fileno(), batch, size, ecn, to, local, data.ConsumeBool())
    except (ValueError, OSError):
        return b""
    assert sent * size <= len(batch)
    return batch[: sent * size]


def fuzz_sockets(data):
    loop = data.PickValueInList(LOOPS)
    sent, came = b"".join(_send(data, loop) for _ in range(data.ConsumeIntInRange(1, 2))), b""
    while messages := sockets.receive(loop.socket.fileno(), SCRATCH):
        for datagrams, size, source, local, _, merged, _ in messages:
            assert (0 < size <= len(datagrams), len(local) in (4, 16), merged > 0) == (True,) * 3
            assert source[:4] == loop.address[:4]
            came += datagrams
    assert came == sent


def fuzz_drain(data):
    _send(data, DRAINED)
    if data.ConsumeIntInRange(0, 200) < 200:  # otherwise it may fill up
        for datagrams, size, *_ in DRAIN.take():
            assert datagrams[:size] in NOISE[:100_001]
    assert DRAIN.dropped() >= 0
