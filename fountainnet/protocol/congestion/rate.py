"""Finds the rate that a path carries, one round at a time.

A queue is the main signal: the rate aims to keep a fixed number of datagrams waiting at the
bottleneck, which leaves a TCP flow the rest of the buffer. Loss counts only when it rises above the
path's random loss, and is then put on trial: if slowing down does not cure it, it was random too.
"""

from collections import deque
from math import sqrt
from typing import NamedTuple

from fountainnet.protocol.congestion.path import Path, Round

_QUEUED_DATAGRAMS = 26  # with many more, a BBR flow on a short path gets under a quarter of it
_MOST_QUEUE = 0.1  # seconds
# On a fast path the bottleneck is often a host, whose queue must cover the scheduler's time slices.
_FAST_PATH, _FAST_QUEUE = 50e6, 0.008
_TIMER_NOISE = 0.001  # jitter beyond this is the path's, and would pass for a queue
_NEARLY_FULL, _FULLEST_DECAY = 0.8, 0.998
_STUBBORN_ROUNDS, _REMEMBERED_ROUNDS = 4, 12
_DRAIN_EVERY = 80  # rounds
_STARTUP_GAIN = 1.5
_FIRST_GAIN, _GAIN_GROWTH, _MOST_GAIN = 0.02, 1.5, 0.5
_EXCESS_LOSS = 0.015  # beyond three standard deviations
_SUSPECT_ROUNDS = 5
_LONGEST_BURST = 200  # datagrams
_CREDIBLE_LOSS = 0.35  # as random loss, at first sight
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
        self._rounds_untested, self._rounds_queued = 0, _DRAIN_EVERY - 12
        self._queues: deque[float] = deque(maxlen=_STUBBORN_ROUNDS)  # in a row, above the target
        self._unqueued_rate = self._before_drain = 0.0
        self._carried: deque[float] = deque(maxlen=_REMEMBERED_ROUNDS)  # with no extra loss

    def advise(self, round: Round, rate: float, datagram_size: int, leading: bool) -> Advice:
        """Only the leader's advice is sure to be followed, so only it explores and runs trials."""
        target = min(_QUEUED_DATAGRAMS * datagram_size / rate, _MOST_QUEUE)
        target = max(target, _FAST_QUEUE * min(1, rate / _FAST_PATH))
        target += min(4 * max(0.0, self._path.jitter - _TIMER_NOISE), _MOST_QUEUE)
        if round.loss < self._path.loss + _EXCESS_LOSS + self._path.deviation(round.datagrams):
            self._carried.append(round.carried * min(1, 1 - round.loss + self._path.loss))
        if round.idle or round.offered < min(0.8 * rate, 1.1 * round.carried):
            # The path kept up with a sender that was short of data or of CPU, so it may carry more.
            round = round._replace(carried=max(round.carried, 0.8 * rate))
        if round.queue < target:
            self._queues.clear()
            self._unqueued_rate = min(rate, max(round.carried, self._usually_carried()))
        trial, self._trial, self._leading = self._trial, None, leading
        resumed, self._before_drain = self._before_drain, 0.0
        if resumed and leading and round.queue < target:
            advice, self._unqueued_rate = Advice(resumed, False), resumed
        elif trial and leading and round.queue < target:
            advice = self._judge(trial, round, rate)
        elif round.queue > target / 2:
            advice = self._drain_if_due(self._follow_queue(round, rate, target), round, target)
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
        path, known = self._path, max(self._path.evidence, 1)
        pooled = (loss * datagrams + path.loss * known) / (datagrams + known)
        noise = sqrt(path.scatter * max(0, pooled * (1 - pooled)) * (1 / datagrams + 1 / known))
        return loss - path.loss > 3 * noise + _EXCESS_LOSS + 1 / datagrams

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
            if not path.evidence and not self._leading and round.loss < _CREDIBLE_LOSS:
                path.learn_loss(round)
                excess = 0.0
        if (
            excess
            and (path.evidence or not self._leading)
            and len(self._suspects) < 2
            and round.queue < target
        ):
            return Advice(rate, False)
        if excess:
            carried = self._uncongested(round, excess)
            self._doubt_the_past()
        elif len(self._queues) < 2:  # one slow round may be a stall at either host
            carried = max(carried, min(rate, self._usually_carried()))
        # Close the gap to the target over a few times the delay in seeing a change.
        change = (target - round.queue) / (3 * path.round_trip + 0.06)
        advised = min(carried * max(0.5, 1 + (min(change, 0) if excess else change)), rate * 1.25)
        if round.queue < target:
            dip = None if excess else self._dip_if_due(round, rate)
            return dip or Advice(advised, bool(excess))
        self._rounds_untested = 0
        self._queues.append(round.queue)
        if not excess and self._is_stubborn(rate):
            # Giving way has not helped: the route is longer now, or other flows fill the queue.
            path.raise_base(round.queue)
            return Advice(0.8 * self._unqueued_rate, False)
        # Among many receivers, one is always having a bad moment.
        return Advice(min(advised, rate), self._leading or bool(excess) or len(self._queues) > 1)

    def _is_stubborn(self, rate: float) -> bool:
        """A queue that never moves is no queue. One that does is given way to for much longer."""
        queues = self._queues
        if len(queues) < _STUBBORN_ROUNDS or queues[-1] < 0.9 * queues[0]:
            return False
        return rate < self._unqueued_rate / (2 if min(queues) > 0.95 * max(queues) else 5)

    def _drain_if_due(self, advice: Advice, round: Round, target: float) -> Advice:
        """Empty our queue now and then, or the shortest round trip would come to include it."""
        self._rounds_queued += self._leading
        if self._rounds_queued < _DRAIN_EVERY or self._trial:
            return advice
        self._rounds_queued, self._before_drain = 0, advice.rate
        share = min(0.6, 2 * (round.queue + target) / (self._path.base_round_trip + 0.02))
        return Advice(advice.rate * (1 - share), True)

    def _follow_loss(self, round: Round, rate: float) -> Advice:
        excess = self._excess_loss(round, may_learn=True)
        beyond_a_burst = excess > _CREDIBLE_LOSS and excess * round.datagrams > _LONGEST_BURST
        if beyond_a_burst or (excess and len(self._suspects) > 1):
            return self._try(
                self._uncongested(round, excess), rate, self._path.loss + excess, excess
            )
        if excess or round.idle or not self._leading:
            return Advice(rate, False)
        if dip := self._dip_if_due(round, rate):
            return dip
        advised = max(rate, min(rate, round.offered) * (1 + self._gain))
        # The queue has gone, so it was a stall: return quickly to what the path carried before.
        advised = max(advised, min(1.25 * rate, self._usually_carried()))
        self._gain = max(self._gain, min(self._gain * _GAIN_GROWTH, _MOST_GAIN))
        return Advice(advised, False)

    def _usually_carried(self) -> float:
        return sorted(self._carried)[len(self._carried) * 3 // 4] if self._carried else 0.0

    def _doubt_the_past(self) -> None:
        """After congestion: the path may have narrowed, which a second time will confirm."""
        for _ in range(len(self._carried) // 2):
            self._carried.popleft()

    def _dip_if_due(self, round: Round, rate: float) -> Advice | None:
        self._rounds_untested += self._leading
        loss = self._path.loss  # the more there is, the sooner it is doubted
        due = loss > 0.02 and self._rounds_untested >= self._dip_after * (1 - loss * loss) - 0.5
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
        self._doubt_the_past()
        if trial.suspect == trial.loss or round.loss < path.loss - 2 * noise:
            # What passed for random loss was congestion, and the rest of it may be too.
            path.relearn_loss(round)
            if round.loss > 0.02:
                return self._dip(round, rate)
        return Advice(rate, True)
