"""The signs that a path is being sent more than it carries."""

from enum import Enum, auto
from math import log
from typing import NamedTuple

from fountainnet.protocol.congestion.loss import Suspicion
from fountainnet.protocol.congestion.path import Path, Round
from fountainnet.protocol.congestion.tally import Tally

# A host's timers and its scheduler make this much delay, and more where it is the bottleneck.
_NOISE, _FAST_NOISE, _FAST_PATH = 0.004, 0.008, 50e6
_JITTERS, _QUEUED_DATAGRAMS = 4, 0.8
_STARTUP_QUEUE = 0.25  # of the delay: leaving STARTUP too soon is costly, and a real queue soars
# As in TCP Veno, the queue at the time says what kind of loss it is likely to be.
_SLACK, _FULL = 0.6, 0.75  # of the longest queue of late
_WHEN_SLACK = Suspicion(12.0, 0.01, 0.4)
_USUALLY = Suspicion(5.5, 0.01, 0.4)
_WHEN_FULL = Suspicion(4.0, 0.01, 0.1)
_WHEN_FULL_AND_CLEAN = Suspicion(2.0, 0.0, 0.4)  # one datagram will do, as for TCP
_KEEPING_UP = 0.8
_CLEAN = 0.002
_DOUBT = 3  # ordinary runs' worth of datagrams are counted with the suspects, as a few prove little


class Cause(Enum):
    QUEUE = auto()  # the delay has grown
    MARKS = auto()  # ECN
    OVERFLOW = auto()  # loss has risen while the queue was full
    LOSS = auto()  # loss has risen, and no queue says why
    BREAKER = auto()


class Alarm(NamedTuple):
    cause: Cause
    carried: float  # bytes a second, lost datagrams included
    suspects: Tally = Tally()  # the datagrams among which loss rose

    def bandwidth(self, path: Path) -> float:
        """What the path would have carried with only its random loss."""
        usual, doubt = path.loss.random.share, _DOUBT * path.loss.scatter
        share = self.suspects.plus(Tally(doubt, usual * doubt)).share
        arriving = max(0.01, 1 - share) / max(0.01, 1 - usual)
        return self.carried * min(1.0, arriving)


class Gauge(NamedTuple):
    """Reads a path's rounds. What counts as a queue depends on how fast it is being sent to."""

    path: Path
    rate: float
    size: int  # of a datagram

    @property
    def noise(self) -> float:
        """The delay that is no sign of a queue."""
        host = max(_NOISE, _FAST_NOISE * min(1, self.rate / _FAST_PATH))
        return max(host + _JITTERS * self.path.jitter, _QUEUED_DATAGRAMS * self.size / self.rate)

    @property
    def allowed_queue(self) -> float:
        """Seconds. Where other flows keep a queue, we may keep as much again."""
        return self.noise + max(0.0, self.path.resting - self.path.base)

    @property
    def is_contested(self) -> bool:
        return self.path.resting - self.path.base > self.noise / 2

    def holds_back(self, round: Round) -> bool:
        """Whether a queue let the round through much more slowly than it was sent."""
        slowed = round.carried < _KEEPING_UP * round.offered and not round.idle
        return slowed and round.delay - self.path.resting > self.noise

    def examine(self, round: Round, starting: bool, receivers: int) -> Alarm | None:
        """Learns from its loss too."""
        path = self.path
        alarm = self._excess_loss(round, receivers)
        if futile := path.breaker.observe(round.tally, path.round_trip, may_test=receivers == 1):
            return _loss_alarm(Cause.BREAKER, futile, round)
        # With nothing known of the loss, a queue that holds datagrams back is the better witness.
        if alarm and self.holds_back(round) and not path.loss.random.datagrams:
            return Alarm(Cause.QUEUE, min(round.carried, self.rate))
        if alarm:
            return alarm
        carried = min(max(path.carried) if starting else path.usually_carried, self.rate)
        if round.idle and round.carried > 0.9 * round.offered:
            carried = max(carried, 0.8 * self.rate)  # the path kept up with all that it was given
        if round.marked and path.takes_ecn:
            return Alarm(Cause.MARKS, carried)
        allowed = self.allowed_queue + starting * _STARTUP_QUEUE * path.resting
        if round.delay - path.resting <= allowed:
            return None
        if round.peak < path.base + _FULL * path.overflowed_at or path.overflowed_at < self.noise:
            path.loss.acquit()  # the queue spoke first, so the loss until now was random
        return Alarm(Cause.QUEUE, carried)

    def _excess_loss(self, round: Round, receivers: int) -> Alarm | None:
        path, loss = self.path, self.path.loss
        queue, longest = round.peak - path.base, path.fullest - path.base
        slack = longest > self.noise and queue < _SLACK * longest
        full = queue > max(_FULL * longest, self.noise)
        loss.add(round.tally, innocent=slack)
        if not full:
            loss.trust_once_outgrown(round.tally)
        if round.tally.share <= loss.random.share:
            return None
        clean = loss.random.share < _CLEAN and loss.random.datagrams > 50 * loss.scatter
        when_full = _WHEN_FULL_AND_CLEAN if clean else _WHEN_FULL
        suspicion = when_full if full else _WHEN_SLACK if slack else _USUALLY
        # Among many receivers, one is always having a bad moment.
        suspects = loss.find_rise(suspicion._replace(surprise=suspicion.surprise + log(receivers)))
        return suspects and _loss_alarm(Cause.OVERFLOW if full else Cause.LOSS, suspects, round)


def _loss_alarm(cause: Cause, suspects: Tally, round: Round) -> Alarm:
    """The suspects may go back to when less was being sent, and then the round knows better."""
    delivered, arriving = suspects.delivered, 1 - suspects.share
    if round.tally.share >= suspects.share and round.tally.delivered > delivered:
        return Alarm(cause, round.tally.delivered / arriving, suspects)
    return Alarm(cause, suspects.carried, suspects)
