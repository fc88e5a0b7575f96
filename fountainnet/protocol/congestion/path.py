"""What one receiver's reports say about the path to it."""

from collections import deque
from math import inf, sqrt
from typing import NamedTuple

from fountainnet.protocol.congestion.pacing import Departure

_MIN_ROUND = 0.02  # several scheduler time slices, so that one stall is not a queue
_MIN_DATAGRAMS = 32
_DATAGRAMS_PER_LOSS = 600  # a lossy path needs longer rounds to show a change
_BASE_WINDOW = 30.0  # seconds for which the shortest round trip stands
_LOSS_MEMORY = 20_000  # datagrams
_LOSS_MEMORY_ROUNDS = 12


class Sample(NamedTuple):
    """One report, with the departure of the newest datagram that it had seen."""

    sequence: int
    received: int
    arrived: float  # by the receiver's clock
    round_trip: float
    departure: Departure

    @property
    def least_round_trip(self) -> float:
        return self.round_trip - self.departure.slack


class Round(NamedTuple):
    """The path over a stretch of datagrams."""

    first: int  # sequence number
    datagrams: int
    loss: float
    carried: float  # bytes a second at the receiver, lost datagrams counted as though they came
    offered: float  # bytes a second at the sender
    queue: float  # seconds, as it stood towards the end
    peak_queue: float
    idle: bool  # the sender often had nothing to send, so this says little about capacity


class Path:
    def __init__(self) -> None:
        self.round_trip = 0.0  # smoothed
        self.jitter = 0.0  # how far a round trip strays from the trend of the two before
        self._last_trips: deque[float] = deque(maxlen=2)
        self.loss = 0.0  # the random loss, which sending more slowly would not cure
        self.scatter = 1.0  # variance of loss over that of independent loss: bursts raise it
        self.evidence = 0.0  # datagrams behind `loss`
        self.first: Sample | None = None
        self.latest: Sample | None = None
        self._samples: list[Sample] = []
        self._shortest: deque[tuple[float, float]] = deque()  # (time, round trip), both rising

    @property
    def base_round_trip(self) -> float:
        return self._shortest[0][1] if self._shortest else inf

    @property
    def overall_loss(self) -> float:
        return _loss_between(self.first, self.latest) if self.first and self.latest else 0.0

    def observe(self, sample: Sample, since: int, patience: float) -> Round | None:
        """Returns a round when one is complete. It covers no datagram before `since`.

        A silence longer than `patience` is an outage, which says nothing about rate or loss.
        """
        if self.latest and sample.sequence <= self.latest.sequence:
            return None
        if self.latest and sample.arrived - self.latest.arrived > patience:
            self._samples.clear()
        self.first, self.latest = self.first or sample, sample
        self._note_round_trip(sample.departure.time, sample.round_trip)
        if self._samples and self._samples[0].sequence < since:
            self._samples.clear()
        self._samples.append(sample)
        start = self._samples[0]
        datagrams = sample.sequence - start.sequence
        seconds = sample.departure.time - start.departure.time
        enough = datagrams >= _MIN_DATAGRAMS + _DATAGRAMS_PER_LOSS * min(self.loss, 0.25)
        overdue = datagrams >= 4 and seconds > max(0.25, 2 * self.round_trip)
        if seconds < max(_MIN_ROUND, self.base_round_trip / 3) or not (enough or overdue):
            return None
        recent = self._samples[len(self._samples) // 2 :]
        longest = max(each.least_round_trip for each in self._samples)
        self._samples = [sample]
        size = sample.departure.sent - start.departure.sent
        return Round(
            start.sequence,
            datagrams,
            _loss_between(start, sample),
            size / max(sample.arrived - start.arrived, seconds / 4),
            size / seconds,
            max(0.0, min(each.least_round_trip for each in recent) - self.base_round_trip),
            longest - self.base_round_trip,
            sample.departure.idle - start.departure.idle > 0.3 * seconds,
        )

    def deviation(self, datagrams: float) -> float:
        """The standard deviation of the random loss measured over this many datagrams."""
        return sqrt(self.scatter * self.loss * (1 - self.loss) / datagrams)

    def learn_loss(self, round: Round) -> None:
        """Count a round's loss as random."""
        if self.evidence:
            independent = (max(self.loss, 0.01) * max(1 - self.loss, 0.01)) / round.datagrams
            surprise = (round.loss - self.loss) ** 2 / independent
            self.scatter = max(1.0, 0.9 * self.scatter + 0.1 * min(surprise, 10 * self.scatter))
        memory = min(_LOSS_MEMORY, _LOSS_MEMORY_ROUNDS * round.datagrams * self.scatter)
        self.evidence = min(self.evidence, memory) + round.datagrams
        share = round.datagrams / self.evidence
        self.loss = min(1.0, (1 - share) * self.loss + share * round.loss)

    def relearn_loss(self, round: Round) -> None:
        self.evidence = 0
        self.learn_loss(round)

    def raise_base(self, by: float) -> None:
        """Accept that this much of the delay is not a queue of ours."""
        if self.latest:
            self._shortest = deque([(self.latest.departure.time, self.base_round_trip + by)])

    def _note_round_trip(self, now: float, round_trip: float) -> None:
        if len(self._last_trips) == 2:
            stray = abs(round_trip - 2 * self._last_trips[1] + self._last_trips[0]) / 2
            self.jitter += (min(stray, 4 * self.jitter + 0.01) - self.jitter) / 16
        self._last_trips.append(round_trip)
        self.round_trip += (round_trip - self.round_trip) * (0.125 if self._shortest else 1)
        while self._shortest and self._shortest[-1][1] >= round_trip:
            self._shortest.pop()
        self._shortest.append((now, round_trip))
        while self._shortest[0][0] < now - _BASE_WINDOW:
            self._shortest.popleft()


def _loss_between(start: Sample, stop: Sample) -> float:
    sent = stop.sequence - start.sequence
    return min(1.0, max(0.0, 1 - (stop.received - start.received) / sent)) if sent else 0.0
