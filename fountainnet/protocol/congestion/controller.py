"""One rate for a whole group, and how often its receivers may report."""

from math import inf
from typing import Generic, Protocol, TypeVar

from fountainnet.protocol.congestion.pacing import SendLog
from fountainnet.protocol.congestion.path import Path, Sample
from fountainnet.protocol.congestion.rate import RateAdvisor

# Datagrams a second. A short path starts faster, since a mistake there is seen sooner.
_SLOWEST_START, _FASTEST_START, _START_PER_ROUND_TRIP = 850, 8500, 64
_SLOWEST = 4
_DATAGRAMS_PER_REPORT = 12  # keeps a whole group's feedback under 1% of the bytes sent
_DATAGRAMS_PER_LEADER_REPORT = 24
_LEADER_INTERVALS = 0.005, 0.1
_LONGEST_INTERVAL = 5.0
_UNHEARD_GRACE = 0.1  # seconds of sending, beyond two round trips, that may go unconfirmed


class _Receiver(Protocol):
    path: Path
    advisor: RateAdvisor


Member = TypeVar("Member", bound=_Receiver)


class RateController(Generic[Member]):
    """Follows the leader: the receiver whose path needs the lowest rate. Only it reports often."""

    def __init__(self, cap: float | None, datagram_size: int, timeout: float) -> None:
        self._cap = cap or inf
        self._size = datagram_size
        self._longest_interval = min(_LONGEST_INTERVAL, timeout / 8)
        self.rate = cap or _FASTEST_START * datagram_size  # bytes a second
        self.leader: Member | None = None
        self._changed_at = 0  # the first sequence number sent at this rate
        self._started_at = 1 << 62
        self._overruled_at = 0  # when a receiver last took the lead by asking for less
        self._leapt_at = -inf
        self._confirmed = 0  # bytes

    def start(self, members: list[Member], sequence: int) -> None:
        self._started_at = self._changed_at = sequence
        if self._cap < inf:
            self.rate = self._cap
        else:
            round_trip = max((member.path.round_trip for member in members), default=0)
            pace = _START_PER_ROUND_TRIP / max(round_trip, 1e-6)
            self.rate = min(max(pace, _SLOWEST_START), _FASTEST_START) * self._size

    def interval(self, receivers: int) -> float:
        share = _DATAGRAMS_PER_REPORT * receivers * self._size / self.rate
        return max(self.leader_interval, min(share, self._longest_interval))

    @property
    def leader_interval(self) -> float:
        least, most = _LEADER_INTERVALS
        round_trip = self.leader.path.round_trip if self.leader else 0
        paced = _DATAGRAMS_PER_LEADER_REPORT * self._size / self.rate
        return min(max(least, paced, round_trip / 20), most)

    def choose_leader(self, active: list[Member]) -> None:
        if active and self.leader not in active:
            self.leader = max(active, key=lambda member: member.path.round_trip)

    def observe(self, member: Member, sample: Sample, sequence: int, receivers: int) -> None:
        self._confirmed = max(self._confirmed, sample.departure.sent)
        leading = member is self.leader
        interval = self.leader_interval if leading else self.interval(receivers)
        since = max(self._started_at, self._changed_at if leading else 0)
        round = member.path.observe(sample, since, patience=0.3 + 12 * interval)
        if round is None:
            return
        rate, congested = member.advisor.advise(round, self.rate, self._size, leading)
        # Many may report the same queue, and one cut is to answer them all.
        if leading or (congested and rate < self.rate and round.first >= self._overruled_at):
            self._overruled_at = self._overruled_at if leading else sequence
            if receivers > 1 and rate > 1.25 * self.rate:
                # Give the others a chance to object to one large step before the next.
                if sample.departure.time < self._leapt_at + min(
                    4 * self.interval(receivers) + 0.05, 0.3
                ):
                    return
                self._leapt_at = sample.departure.time
            rate = max(min(rate, self._cap), min(_SLOWEST * self._size, self._cap))
            if abs(rate - self.rate) > 0.005 * self.rate:
                self._changed_at = sequence
            self.rate, self.leader = rate, member

    def may_send(self, log: SendLog) -> bool:
        """False once too much has gone out since the newest datagram that anyone has confirmed."""
        seconds = _UNHEARD_GRACE
        if self.leader:
            # Where loss comes in bursts, so does the loss of reports.
            missed = 6 + min(2 * self.leader.path.scatter, 60)
            seconds += 2 * self.leader.path.round_trip + missed * self.leader_interval
        return log.sent - self._confirmed < self.rate * seconds + 8 * self._size
