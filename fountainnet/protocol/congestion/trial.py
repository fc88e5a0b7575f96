"""Sends at half of what arrives, to see whether that cures the loss."""

from enum import Enum, auto

from fountainnet.protocol.congestion.alarms import Alarm, Cause
from fountainnet.protocol.congestion.loss import Loss
from fountainnet.protocol.congestion.path import Path
from fountainnet.protocol.congestion.tally import Tally, surprise

_DATAGRAMS = 24, 1000  # in a stage: the least and the most
_PATIENCE, _LONG_ENOUGH = 100, 2.0  # a stage ends once it has had that many datagrams and seconds
_ARRIVALS = 24  # enough to judge heavy loss by
_CONVINCING = 3.0
_ROOM = 1.2  # so that the next climb starts no lower than the trial
_HEAVY, _INCREDIBLE, _NEVER_RANDOM = 0.1, 0.4, 0.96


class Verdict(Enum):
    PENDING = auto()
    SLOWER = auto()  # the trial goes on to a stage at a lower rate
    RANDOM = auto()
    CONGESTION = auto()


class Trial:
    def __init__(self, alarm: Alarm, loss: Loss, rate: float) -> None:
        self.alarm, self._loss = alarm, loss
        self._excused = 0.0 if alarm.cause is Cause.BREAKER else loss.random.share
        self._calm = Tally()
        self._earlier: Tally | None = None  # the stage before
        # A few datagrams may overstate the loss by far, so no one step goes below a fifth.
        self.rate = rate * max(1 - alarm.suspects.share, 0.4) / 2

    def hear(self, tally: Tally, may_go_slower: bool) -> Verdict:
        calm = self._calm = self._calm.plus(tally)
        if not self._has_seen_enough():
            return Verdict.PENDING
        if may_go_slower and self._is_in_doubt():
            # Where loss does not fall, few datagrams arrive, and a deep step would take long.
            fell = _survives_more(calm, self._earlier or self.alarm.suspects)
            deep = min(self.rate, calm.carried) * min(max(1 - calm.share, 0.2), 0.5)
            self.rate = deep if fell else self.rate / 2
            self._earlier, self._calm = calm, Tally()
            return Verdict.SLOWER
        agreeing = self._earlier and self._earlier.share < calm.share
        self._loss.calibrate(calm.plus(self._earlier) if self._earlier and agreeing else calm)
        suspected, random = self.alarm.suspects.share, self._loss.random.share
        # The suspects were picked for their loss, so they are expected to have a little more.
        alike = 1 - suspected > 0.6 * (1 - random) or not _is_lower(calm, self.alarm.suspects)
        explained = alike and random > (suspected + self._excused) / 2
        if explained and self._earlier is None:
            self._loss.trust(self.alarm.suspects)
        return Verdict.RANDOM if explained else Verdict.CONGESTION

    def bandwidth(self, path: Path) -> float:
        """After a verdict of congestion. A stage that lost too much says more than the alarm."""
        earlier, alarm = self._earlier, self.alarm
        if earlier and _is_lower(self._calm, earlier):
            alarm = Alarm(alarm.cause, earlier.carried, earlier)
        return max(alarm.bandwidth(path), _ROOM * self.rate)

    def _has_seen_enough(self) -> bool:
        calm, suspects, (least, most) = self._calm, self.alarm.suspects, _DATAGRAMS
        excess = max((suspects.share - self._excused) / max(1 - self._excused, 0.01), 0.01)
        cured = calm.share < self._excused + excess / 4 and _is_lower(calm, suspects)
        likely = min(suspects.share, max(calm.share, 0.1))
        telling = min(calm.datagrams_to_see(min(excess / 3, 0.1), likely), most)
        overdue = calm.datagrams >= _PATIENCE and calm.seconds >= _LONG_ENOUGH
        if calm.share > 0.6:
            return calm.arrived >= _ARRIVALS or calm.datagrams >= most
        return calm.datagrams >= least and (cured or overdue or calm.datagrams >= telling)

    def _is_in_doubt(self) -> bool:
        """Heavy loss may be other flows', or a narrower path's. Two stages must agree on it."""
        calm, known = self._calm, self._loss.random
        if self._earlier:
            falling = _survives_more(calm, self._earlier)
            return calm.share > (_HEAVY if falling else _NEVER_RANDOM)
        risen = known.datagrams >= _DATAGRAMS[0] and known.share < 0.7 * calm.share
        return calm.share > (_HEAVY if risen else _INCREDIBLE)


def _survives_more(one: Tally, other: Tally) -> bool:
    return _is_lower(one, other) or 1 - one.share > 1.5 * (1 - other.share)


def _is_lower(one: Tally, other: Tally) -> bool:
    return one.share < other.share and surprise(one, other) > _CONVINCING
