"""Finds the rate that a path carries, one round at a time.

A queue is the main signal: the rate aims to keep a fixed number of datagrams waiting at the
bottleneck, which leaves a TCP flow the rest of the buffer. Loss counts only when it rises above the
path's random loss, and is then put on trial: if slowing down does not cure it, it was random too.
"""

from collections import deque
from math import sqrt
from typing import NamedTuple

from fountainnet.protocol.path import Path, Round

_QUEUED_DATAGRAMS = 64  # a third of a 20 ms buffer at 100 Mbit/s
_LEAST_QUEUE, _MOST_QUEUE = 0.004, 0.1  # seconds: above timing noise, and bearable to others
_TIMER_NOISE = 0.001  # jitter beyond this is the path's, and would pass for a queue
_NEARLY_FULL, _FULLEST_DECAY = 0.8, 0.998
_STUBBORN_ROUNDS = 4
_STARTUP_GAIN = 1.5
_FIRST_GAIN, _GAIN_GROWTH, _MOST_GAIN = 0.02, 1.5, 0.5
_EXCESS_LOSS = 0.015  # beyond three standard deviations
_SUSPECT_ROUNDS = 5
_DEEPEST_DIP, _SHALLOWEST_DIP = 0.3, 0.75
_FIRST_DIP_AFTER, _LAST_DIP_AFTER = 6, 96  # rounds


class _Trial(NamedTuple):
    """Sending more slowly for a round, to see whether loss falls."""

    rate: float
    loss: float
    suspect: float  # the part of the loss that may be congestion


class Advice(NamedTuple):
    rate: float  # bytes a second
    congested: bool


class RateAdvisor:
    """Advises on the rate for one path. A group follows the path that needs the lowest."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._gain = _STARTUP_GAIN
        self._leading = False
        self._fullest = 0.0  # the longest queue of late
        self._suspects: deque[Round] = deque(maxlen=_SUSPECT_ROUNDS)  # in a row, with high loss
        self._trial: _Trial | None = None
        self._dip_after = _FIRST_DIP_AFTER
        self._rounds_untested = 0
        self._queues: deque[float] = deque(maxlen=_STUBBORN_ROUNDS)  # in a row, above the target
        self._unqueued_rate = 0.0

    def advise(self, round: Round, rate: float, datagram_size: int, leading: bool) -> Advice:
        """Only the leader's advice is sure to be followed, so only it explores and runs trials."""
        target = min(max(_QUEUED_DATAGRAMS * datagram_size / rate, _LEAST_QUEUE), _MOST_QUEUE)
        target += min(4 * max(0.0, self._path.jitter - _TIMER_NOISE), _MOST_QUEUE)
        if round.idle:
            round = round._replace(carried=max(round.carried, 0.8 * rate))
        if round.queue < target:
            self._queues.clear()
            self._unqueued_rate = min(rate, round.carried)
        trial, self._trial, self._leading = self._trial, None, leading
        if trial and leading and round.queue < target:
            advice = self._judge(trial, round, rate)
        elif round.queue > target / 2:
            advice = self._follow_queue(round, rate, target)
        else:
            advice = self._follow_loss(round, rate)
        self._fullest = max(round.queue, _FULLEST_DECAY * self._fullest)
        if advice.congested:
            self._suspects.clear()
        return advice

    def _excess_loss(self, round: Round, may_learn: bool) -> float:
        """The loss beyond chance. High rounds are pooled, so that a slow rise shows too."""
        path = self._path
        self._suspects.append(round)
        if not path.evidence or round.loss < path.loss + _EXCESS_LOSS:
            while self._suspects:
                cleared = self._suspects.popleft()
                if may_learn:
                    path.learn_loss(cleared)
            return 0.0
        datagrams = sum(each.datagrams for each in self._suspects)
        loss = sum(each.loss * each.datagrams for each in self._suspects) / datagrams
        return loss - path.loss if self._is_above_chance(loss, datagrams) else 0.0

    def _is_above_chance(self, loss: float, datagrams: int) -> bool:
        noise = self._path.deviation(1 / (1 / datagrams + 1 / max(self._path.evidence, 1)))
        return loss - self._path.loss > 3 * noise + _EXCESS_LOSS + 1 / datagrams

    def _uncongested(self, round: Round, excess: float) -> float:
        """A little under the rate at which that much loss would not have happened."""
        return 0.95 * round.carried * max(0.1, 1 - excess / max(0.01, 1 - self._path.loss))

    def _follow_queue(self, round: Round, rate: float, target: float) -> Advice:
        path, carried = self._path, round.carried
        self._gain = _FIRST_GAIN
        excess = 0.0
        if round.peak_queue < _NEARLY_FULL * self._fullest:
            path.learn_loss(round)  # a queue with room to spare drops nothing
        else:
            excess = self._excess_loss(round, may_learn=False) if path.evidence else round.loss
        if excess:
            carried = self._uncongested(round, excess)
        # Close the gap to the target over a few times the delay in seeing a change.
        change = (target - round.queue) / (3 * path.round_trip + 0.06)
        advised = min(carried * max(0.5, 1 + (min(change, 0) if excess else change)), rate * 1.25)
        if round.queue < target:
            dip = None if excess else self._dip_if_due(round, rate)
            return dip or Advice(advised, bool(excess))
        self._rounds_untested = 0
        self._queues.append(round.queue)
        stubborn = len(self._queues) == _STUBBORN_ROUNDS and round.queue > 0.9 * self._queues[0]
        if stubborn and rate < self._unqueued_rate / 5 and not excess:
            # Giving way has not helped: the route is longer now, or other flows fill the queue.
            path.raise_base(round.queue)
            return Advice(self._unqueued_rate / 2, False)
        return Advice(min(advised, rate), True)

    def _follow_loss(self, round: Round, rate: float) -> Advice:
        excess = self._excess_loss(round, may_learn=True)
        if excess and len(self._suspects) > 1:  # one bad round may be a burst
            return self._try(
                self._uncongested(round, excess), rate, self._path.loss + excess, excess
            )
        if excess or round.idle or not self._leading:
            return Advice(rate, False)
        if dip := self._dip_if_due(round, rate):
            return dip
        advised = max(rate, min(rate, round.carried) * (1 + self._gain))
        self._gain = max(self._gain, min(self._gain * _GAIN_GROWTH, _MOST_GAIN))
        return Advice(advised, False)

    def _dip_if_due(self, round: Round, rate: float) -> Advice | None:
        self._rounds_untested += self._leading
        loss = self._path.loss  # the more there is, the sooner it is doubted
        due = loss > 0.02 and self._rounds_untested >= 1 + self._dip_after * (1 - loss)
        return self._dip(round, rate) if due else None

    def _dip(self, round: Round, rate: float) -> Advice:
        """Test loss that has passed for random. A policer drops with no queue to give it away."""
        loss = self._path.loss
        depth = min(max(1 - loss, _DEEPEST_DIP), _SHALLOWEST_DIP)
        return self._try(depth * min(rate, round.carried), rate, loss, loss)

    def _try(self, slower: float, rate: float, loss: float, suspect: float) -> Advice:
        self._trial = _Trial(rate, loss, suspect)
        self._rounds_untested = 0
        return Advice(min(slower, rate), True)

    def _judge(self, trial: _Trial, round: Round, rate: float) -> Advice:
        path = self._path
        curable = min(trial.suspect, (1 - trial.loss) * (trial.rate / rate - 1))
        noise = sqrt(path.scatter * trial.loss * (1 - trial.loss) / round.datagrams)
        if trial.loss - round.loss < min(max(curable / 2, 2 * noise), 0.8 * curable):
            self._dip_after = min(2 * self._dip_after, _LAST_DIP_AFTER)
            if self._is_above_chance(round.loss, round.datagrams):
                path.relearn_loss(round)
            else:
                path.learn_loss(round)
            draining = round.carried > 1.1 * rate  # so that is all that the bottleneck carries
            return Advice(min(trial.rate, round.carried) if draining else trial.rate, False)
        self._gain, self._dip_after = _FIRST_GAIN, _FIRST_DIP_AFTER
        if trial.suspect == trial.loss or round.loss < path.loss - 2 * noise:
            # What passed for random loss was congestion, and the rest of it may be too.
            path.relearn_loss(round)
            if round.loss > 0.02:
                return self._dip(round, rate)
        return Advice(rate, True)
