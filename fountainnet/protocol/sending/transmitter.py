"""Numbers, paces and logs every datagram that a sender sends."""

from math import inf
from random import Random
from typing import NamedTuple

from fountainnet.protocol.congestion.controller import RateController
from fountainnet.protocol.congestion.pacing import Pacer, SendLog
from fountainnet.protocol.sending.member import Member
from fountainnet.protocol.sending.mtu import MtuSearch
from fountainnet.protocol.sending.outgoing import OutgoingBlock
from fountainnet.protocol.wire.batch import ECN_CAPABLE, Batch
from fountainnet.protocol.wire.messages import Message
from fountainnet.protocol.wire.packets import Writer

_HEADERS = 42  # Ethernet, IPv4 and UDP
_MOST_PER_TURN = 1250  # datagrams: a block and its patches
_LEAST_BATCH_TIME = 2e-4  # seconds: tiny symbols cost the receiver as much work as a full one


class Outgoing(NamedTuple):
    batch: Batch
    symbols: bool


class Transmitter:
    def __init__(
        self, writer: Writer, congestion: RateController[Member], mtu: MtuSearch, now: float
    ) -> None:
        self._writer, self._congestion, self._mtu = writer, congestion, mtu
        self._pacer = Pacer(now)
        self._queued: list[Outgoing] = []
        self.log = SendLog()
        self.ecn = False  # whether routers may mark symbols, instead of dropping them
        self.limit = inf  # bytes a second: a share of a rate that others use too

    @property
    def rate(self) -> float:
        return min(self._congestion.rate, self.limit)

    @property
    def sequence(self) -> int:
        """The next."""
        return self._writer.sequence

    @property
    def ready_at(self) -> float:
        return self._pacer.ready_at

    @property
    def punctual(self) -> bool:
        return self._pacer.punctual

    def allowance(self, now: float, backlogged: bool) -> int:
        """How many symbols may go now: none while a socket has yet to take earlier ones."""
        allowed = min(
            self._pacer.allowance(self.rate, self._mtu.size, self._congestion.depth, now),
            _MOST_PER_TURN,
        )
        if backlogged:
            self._pacer.defer(now)
        return 0 if backlogged else allowed

    def say(self, message: Message, now: float, padded_to: int = 0, ecn: bool = False) -> float:
        """Messages never wait, but are paid for. Returns the seconds that this one takes."""
        batch = self._writer.control(message, padded_to)._replace(ecn=ecn * ECN_CAPABLE)
        self._queue(Outgoing(batch, symbols=False), batch.size, now)
        return batch.size / self.rate

    def write(self, block: OutgoingBlock, most: int, random: Random, now: float) -> int:
        """Returns how many symbols went."""
        batch = block.write(most, self._writer, random)._replace(ecn=self.ecn * ECN_CAPABLE)
        least = min(self._mtu.size, int(self.rate * _LEAST_BATCH_TIME))
        size = max(batch.size, least // batch.datagrams)
        self._queue(Outgoing(batch, symbols=True), size, now)
        return batch.datagrams

    def take(self) -> list[Outgoing]:
        queued, self._queued = self._queued, []
        return queued

    def _queue(self, outgoing: Outgoing, size: int, now: float) -> None:
        count = outgoing.batch.datagrams
        # The rate is that of full datagrams, and a small one has just as many bytes of headers.
        cost = size + _HEADERS * max(0, self._mtu.size - size) // (self._mtu.size + _HEADERS)
        self.log.record(self.sequence - count, count, size, cost, now)
        self._pacer.spend(self.rate, count * size, now)
        self._queued.append(outgoing)
