"""Makes up for the queue behind an alarm, and finds out whose it was."""

from math import inf

from fountainnet.protocol.congestion.alarms import Alarm, Cause, Gauge
from fountainnet.protocol.congestion.claim import Claim
from fountainnet.protocol.congestion.climb import Climb
from fountainnet.protocol.congestion.path import Path, Round

_DEEPEST = 0.5  # below the bandwidth
_FUTILE = 2  # drains, after which a queue is not ours; one that finds no narrowing counts double
_NARROWED = 0.8  # of the rate: less than this was carried
_STILL_QUEUED = 0.7  # of the allowed queue
_SECOND_CUT = 0.85


class Drain:
    """Lasts from an alarm until the first round that was sent after the DRAIN state is judged."""

    def __init__(
        self, climb: Climb, path: Path, round: Round, size: int, now: float, futile: int
    ) -> None:
        self._climb = climb
        self._queue = max(0.0, round.delay - path.resting - size / climb.bandwidth / 2)
        depth = min(max(self._queue / path.reaction_time, climb.cut), _DEEPEST)
        self.rate, self.ends_at = (1 - depth) * climb.bandwidth, now + self._queue / depth
        self.peak = round.delay  # the most since the alarm
        self.futile = futile  # drains in a row that have not shortened the queue
        self.last: float = inf  # the sequence number that the DRAIN state ended with
        self.judged = False

    def judge(
        self, gauge: Gauge, round: Round, alarm: Alarm | None, rate: float, claim: Claim
    ) -> Alarm | None:
        """The alarm for another drain, if one is called for. `rate` is the present one."""
        path, climb, may_retry = gauge.path, self._climb, self.futile < _FUTILE
        meant = self.rate if round.first <= self.last else rate
        narrowed = (
            alarm and not round.idle and max(alarm.carried, round.carried) < _NARROWED * meant
        )
        if narrowed and may_retry and not gauge.is_contested:
            self.futile += 1
            return alarm
        if round.last <= self.last:
            return None
        queued = round.delay - path.resting > _STILL_QUEUED * gauge.allowed_queue
        if queued and not narrowed and self.peak - round.delay > self._queue / 3 > 0:
            if alarm:  # it is shrinking, and there is more of it
                return Alarm(Cause.QUEUE, climb.bandwidth)
        elif queued and may_retry and not gauge.is_contested:
            self.futile = _FUTILE
            return Alarm(Cause.QUEUE, _SECOND_CUT * climb.bandwidth)
        elif queued:  # another flow keeps it, or the route is longer
            path.resting, climb.bandwidth = round.delay, max(climb.bandwidth, claim.rate)
        if self._queue and not self.futile and round.delay - path.base < gauge.noise:
            claim.note_alone()
        self.judged = True
        path.carried.clear()  # the earlier rounds were slow on purpose
        path.carried.append(round.carried)
        return None
