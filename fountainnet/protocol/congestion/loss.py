"""Tells a path's random loss from loss that sending more slowly would cure.

What passes for random may fall on any evidence. It rises only on datagrams that are unlikely to
have met a full queue, or flows would learn to ignore one another's drops. The recent past is kept
in stretches, and the loss since the start of each is tested against what was known before it.
"""

from collections import deque
from functools import reduce
from math import log, sqrt
from typing import NamedTuple

from fountainnet.protocol.congestion.tally import Tally, surprise, surprise_above

_STRETCHES, _SHORTEST_STRETCH = 24, 24  # the second in datagrams
_MEMORY = 4000  # datagrams behind the random loss, or twice the stretches if they are more
_FALL, _DISAGREEMENT = 6.5, 4.0  # the surprise at which the past gives way to lower or calm loss
_WORTH_A_LOOK, _WORTH_TESTING = 0.75, 2.0  # of the random loss, and a rough surprise
_LASTING = 0.05  # loss of an unknown kind that is worth a trial
_UNSURE = 1.5  # standard deviations by which the random loss may be above its estimate
_WORTH_CHECKING, _RISES_PER_CHECK = 0.05, (2, 32)
_MORE_DELIVERED, _LEAST_ARRIVED = 1.5, 8
_BELIEVABLE = 0.4  # with more loss, the leap may have come from pushing other flows aside


class Suspicion(NamedTuple):
    """How readily a rise in loss is believed."""

    surprise: float
    tolerance: float  # a smaller rise is let pass
    credible: float  # of what should arrive: more loss is not random, however little is known


class _Stretch(NamedTuple):
    tally: Tally
    before: Tally  # the random loss, as it was known when the stretch began


class _Change(NamedTuple):
    surprise: float = 0.0
    since: Tally = Tally()
    before: Tally = Tally()


class Loss:
    def __init__(self) -> None:
        self.random = Tally()
        self._recent = Tally()  # the stretches together
        self._stretches: deque[_Stretch] = deque()
        self._plateau, self._plateau_rate = Tally(), 0.0  # since delivery last leapt
        self._rises, self._check_after = 0, _RISES_PER_CHECK[0]

    @property
    def share(self) -> float:
        """The loss to expect, of whatever kind."""
        return self.random.plus(self._recent).share

    @property
    def scatter(self) -> float:
        return self.random.scatter

    @property
    def is_due_a_check(self) -> bool:
        """Where only loss ever slows us, what passes for random may be of our own making."""
        return self.random.share > _WORTH_CHECKING and self._rises >= self._check_after

    def add(self, tally: Tally, innocent: bool) -> None:
        """`innocent` says that these datagrams are unlikely to have met a full queue."""
        longest = max(_SHORTEST_STRETCH, self.random.datagrams_to_see(0.15))
        if self._stretches and self._stretches[-1].tally.datagrams < longest:
            earlier, before = self._stretches.pop()
            self._stretches.append(_Stretch(earlier.plus(tally), before))
        else:
            self._stretches.append(_Stretch(tally, self.random))
        self._recent = self._recent.plus(tally)
        if len(self._stretches) > _STRETCHES:
            self._recent = self._recent.plus(self._stretches.popleft().tally, -1)
        if innocent or not (self._recent.lost or self.random.lost):
            self.trust(tally)
        if tally.share < _WORTH_A_LOOK * self.random.share:
            fall = self._likeliest_change(-1, Suspicion(_FALL, 0, 1))
            if fall.surprise > _FALL:
                self._restart(fall.since.outweighing(fall.before, 0.25))

    def trust(self, tally: Tally) -> None:
        memory = max(_MEMORY, 2 * self._recent.datagrams)
        self.random = tally.plus(self.random, memory / max(memory, self.random.datagrams))

    def trust_once_outgrown(self, tally: Tally) -> None:
        """A path that delivers much more than ever before was not full before."""
        leapt = tally.delivered > _MORE_DELIVERED * self._plateau_rate
        if leapt and tally.arrived >= _LEAST_ARRIVED:
            self.trust(self._plateau if self._plateau.share < _BELIEVABLE else Tally())
            self._stretches = deque(_Stretch(each, self.random) for each, _ in self._stretches)
            self._plateau, self._plateau_rate = Tally(), tally.delivered
        self._plateau = self._plateau.plus(tally)

    def find_rise(self, suspicion: Suspicion) -> Tally | None:
        """The datagrams since loss rose, if it has. They are then forgotten."""
        change = self._likeliest_change(1, suspicion)
        if change.surprise <= suspicion.surprise:
            # With little known of the random loss, nothing is a surprise. What lasts must do.
            known, recent = self.random, self._recent
            lasting = len(self._stretches) == _STRETCHES and known.datagrams < recent.datagrams / 4
            if not lasting or recent.share <= known.share + _LASTING:
                return None
            change = _Change(since=recent, before=known)
        self._restart(change.before)
        self._rises += 1
        return change.since

    def calibrate(self, calm: Tally) -> None:
        """These were sent slowly on purpose, so they weigh heavily, and overrule if they differ."""
        agreed = surprise(self.random, calm) < _DISAGREEMENT
        confirmed = agreed and calm.share > 0.7 * self.random.share > 0
        least, most = _RISES_PER_CHECK
        self._rises, self._check_after = 0, min(2 * self._check_after, most) if confirmed else least
        self._restart(calm.outweighing(self.random, 2 * agreed))

    def acquit(self) -> None:
        self._restart(self.random)

    def _restart(self, random: Tally) -> None:
        self.random, self._recent, self._plateau = random, Tally(), Tally()
        self._stretches.clear()

    def _likeliest_change(self, sign: int, suspicion: Suspicion) -> _Change:
        count = self._likeliest_count(sign, suspicion.tolerance)
        if not count:
            return _Change()
        stretches = list(self._stretches)[-count:]
        since, before = reduce(Tally.plus, (each.tally for each in stretches)), stretches[0].before
        odds, usual = surprise(before, since), before.share
        if sign > 0:
            unsure = _UNSURE * sqrt(self.scatter * max(usual, 0.1) / max(before.datagrams, 1))
            margin = max(suspicion.tolerance + min(unsure, suspicion.credible) * (1 - usual), 0.02)
            odds = max(odds, surprise_above(since, usual + margin) / (2 * self.scatter - 1))
        return _Change(odds, since, before)

    def _likeliest_count(self, sign: int, tolerance: float) -> int:
        """How many stretches ago a change may have been. It is run every round, so it is rough."""
        best, likeliest, datagrams, lost = _WORTH_TESTING, 0, 0.0, 0.0
        for count, (stretch, before) in enumerate(reversed(self._stretches), 1):
            datagrams, lost = datagrams + stretch.datagrams, lost + stretch.lost
            usual = (before.lost + 0.1) / (before.datagrams + 10)
            if sign * (lost / datagrams - usual) > tolerance:
                expected = usual * datagrams
                odds = (lost * log(lost / expected + 1e-9) - lost + expected) / (1 - usual)
                best, likeliest = max((best, likeliest), (odds, count))
        return likeliest
