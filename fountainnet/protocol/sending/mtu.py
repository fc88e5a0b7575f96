"""Finds the datagram size that every receiver's path carries, by padding offers to several."""

from fountainnet.protocol.sending.member import Member
from fountainnet.protocol.wire import limits
from fountainnet.protocol.wire.envelope import Envelope
from fountainnet.protocol.wire.packets import symbol_room

_TUNNEL_DATAGRAM = 1372  # what an MTU of 1400 carries
_PROBES = 3  # copies of the largest offer, so that chance loss is not taken for a small MTU
_SECOND_CHANCE = 0.3  # seconds, in which more probes show if the larger ones were only unlucky


class MtuSearch:
    def __init__(self, largest: int, envelope: Envelope, span: int) -> None:
        self.size = largest
        self._overhead = largest - symbol_room(envelope, largest)
        holds_a_block = self._overhead + span // (limits.MAX_K - 1) + 1
        self._smallest = min(largest, max(limits.SAFE_DATAGRAM, holds_a_block))

    @property
    def symbol_room(self) -> int:
        return self.size - self._overhead

    def probe_sizes(self) -> list[int]:
        steps = {limits.ETHERNET_DATAGRAM, _TUNNEL_DATAGRAM, self._smallest}
        smaller = [step for step in steps if self._smallest <= step < self.size]
        return [self.size] * _PROBES + sorted(smaller, reverse=True)

    def carried_to(self, members: list[Member], now: float) -> int | None:
        """The largest size that has reached them all, or None while that is in doubt."""
        doubtful = [member for member in members if member.report.largest < self.size]
        if any(now < member.joined_at + _SECOND_CHANCE for member in doubtful):
            return None
        return min((member.report.largest for member in doubtful), default=self.size)

    def shrink(self, size: int) -> bool:
        """Whether the size has changed."""
        before, self.size = self.size, min(self.size, max(size, self._smallest))
        return self.size < before
