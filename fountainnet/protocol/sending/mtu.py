"""Finds the datagram size that every receiver's path carries, with no need of ICMP.

Offers are padded to several sizes. Before the start, each receiver reports the largest that came.
If one later stops making progress, the sizes are sent again in rising order and with nothing after
them, so that the newest datagram in its reports is the largest that its path now carries.
"""

from dataclasses import dataclass

from fountainnet.protocol.sending.member import Member
from fountainnet.protocol.wire import limits
from fountainnet.protocol.wire.envelope import Envelope
from fountainnet.protocol.wire.packets import symbol_room

_STEPS = limits.ETHERNET_DATAGRAM, 1372, limits.SAFE_DATAGRAM, 972  # MTUs of 1500 to 1000
_COPIES = 3  # of the largest, so that chance loss is not taken for a small MTU
_SECOND_CHANCE = 0.3  # seconds, in which more probes show if the larger ones were only unlucky
_CONVINCING = 10  # reports; at 90% loss, chance alone would fool three searches in a thousand


@dataclass
class _Suspicion:
    member: Member
    sequence: int  # the newest that it has been seen to report
    until: float
    reports: int = 0
    largest: int = 0


class MtuSearch:
    def __init__(self, largest: int, envelope: Envelope, span: int) -> None:
        self.size = largest
        self._overhead = largest - symbol_room(envelope, largest)
        holds_a_block = self._overhead + span // (limits.MAX_K - 1) + 1
        self.least = min(largest, max(limits.MIN_DATAGRAM, holds_a_block))
        self._lowest_step = min(largest, max(limits.SMALLEST_PATH, self.least))
        self._rounds = 0

    @property
    def symbol_room(self) -> int:
        return self.size - self._overhead

    @property
    def can_step_down(self) -> bool:
        return self.size > self._lowest_step

    def probe_sizes(self) -> list[int]:
        """Rising. Few paths are narrower than IPv6 allows, so the first round omits those."""
        lowest = self._lowest_step if self._rounds else max(self._lowest_step, limits.SAFE_DATAGRAM)
        self._rounds += 1
        steps = sorted({step for step in (*_STEPS, lowest) if lowest <= step < self.size})
        return steps + [self.size] * _COPIES

    def carried_to(self, members: list[Member], now: float) -> int | None:
        """The largest size that has reached them all, or None while that is in doubt."""
        doubtful = [member for member in members if member.report.largest < self.size]
        if any(now < member.joined_at + _SECOND_CHANCE for member in doubtful):
            return None
        carried = min((member.report.largest for member in doubtful), default=self.size)
        return max(carried, self._lowest_step)

    def suspect(self, member: Member, sequence: int, until: float) -> None:
        """Probes begin at this sequence number."""
        self._suspicion, self._rounds = _Suspicion(member, sequence - 1, until), 1

    def hear(self, member: Member) -> None:
        suspicion, latest = self._suspicion, member.path.latest
        if member is suspicion.member and latest and latest.sequence > suspicion.sequence:
            suspicion.sequence, suspicion.reports = latest.sequence, suspicion.reports + 1
            suspicion.largest = max(suspicion.largest, latest.departure.size)

    def carried_now(self, now: float) -> int | None:
        """The largest size that reaches the suspect, or None while that is in doubt."""
        suspicion = self._suspicion
        if suspicion.largest < self.size and suspicion.reports < _CONVINCING:
            member = suspicion.member
            if now < suspicion.until and member.ended_at is None and not member.quiet:
                return None
            if suspicion.reports < 3:
                return self.size  # it is cut off, which no size would mend
        return max(suspicion.largest, self._lowest_step)

    def shrink(self, size: int) -> bool:
        """Whether the size has changed."""
        before, self.size = self.size, min(self.size, size)
        return self.size < before
