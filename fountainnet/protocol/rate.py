"""Finds the rate that a path carries, one round at a time.

A queue is the main signal: the rate aims to keep a fixed number of datagrams waiting at the
bottleneck, which leaves a TCP flow the rest of the buffer. Loss counts only when it rises above the
path's random loss, and is then put on trial: if slowing down does not cure it, it was random too.
"""

from math import sqrt
from typing import NamedTuple

from fountainnet.protocol.path import Path, Round

_QUEUED_DATAGRAMS = 64  # a third of a 20 ms buffer at 100 Mbit/s
_LEAST_QUEUE, _MOST_QUEUE = 0.004, 0.1  # seconds: above timing noise, and bearable to others
_STARTUP_GAIN = 1.5
_FIRST_GAIN, _GAIN_GROWTH, _MOST_GAIN = 0.02, 1.5, 0.5
_EXCESS_LOSS = 0.015  # beyond three standard deviations
_DIP = 0.75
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
        self._alarm: Round | None = None
        self._trial: _Trial | None = None
        self._dip_after = _FIRST_DIP_AFTER
        self._rounds_untested = 0
        self._queue_onset: tuple[float, float] | None = None  # (rate, queue)

    def advise(self, round: Round, rate: float, datagram_size: int, leading: bool) -> Advice:
        """Only the leader's advice is sure to be followed, so only it runs trials."""
        target = min(max(_QUEUED_DATAGRAMS * datagram_size / rate, _LEAST_QUEUE), _MOST_QUEUE)
        carried = max(round.carried, 0.8 * rate) if round.idle else round.carried
        trial, self._trial = self._trial, None
        if trial and leading and round.queue < target:
            return self._judge(trial, round, rate, carried)
        lossy = self._has_excess_loss(round)
        if round.queue > target / 2:
            self._alarm = None
            return self._follow_queue(round, rate, carried, target, lossy)
        self._queue_onset = None
        alarm, self._alarm = self._alarm, None
        if lossy and not alarm:
            self._alarm = round  # one bad round may be a burst
            return Advice(rate, False)
        if lossy:
            suspect = round.loss - self._path.loss
            return self._try(0.95 * self._without_excess(round, carried), rate, round.loss, suspect)
        if alarm:
            self._path.learn_loss(alarm)
        self._path.learn_loss(round)
        return self._explore(round, rate, carried) if leading else Advice(rate, False)

    def _has_excess_loss(self, round: Round) -> bool:
        path = self._path
        if not path.evidence:
            return False
        noise = path.deviation(1 / (1 / round.datagrams + 1 / path.evidence))
        return round.loss - path.loss > 3 * noise + _EXCESS_LOSS + 1 / round.datagrams

    def _without_excess(self, round: Round, carried: float) -> float:
        return carried * max(0.1, min(1.0, (1 - round.loss) / max(0.01, 1 - self._path.loss)))

    def _follow_queue(
        self, round: Round, rate: float, carried: float, target: float, lossy: bool
    ) -> Advice:
        path = self._path
        self._gain, self._rounds_untested = _FIRST_GAIN, 0
        if lossy or not path.evidence:
            carried = self._without_excess(round, carried) * (0.95 if lossy else 1)
        if not lossy and (path.evidence or round.queue < target):
            path.learn_loss(round)
        # Close the gap to the target over a few times the delay in seeing a change.
        change = (target - round.queue) / (3 * path.round_trip + 0.06)
        advised = min(carried * max(0.5, 1 + change), rate * 1.25)
        if round.queue < target:
            self._queue_onset = None
            return Advice(advised, lossy)
        onset_rate, onset_queue = self._queue_onset or (advised, round.queue)
        self._queue_onset = onset_rate, onset_queue
        if rate < onset_rate / 4 and round.queue > 0.8 * onset_queue and not lossy:
            # Giving way has not helped: the route is longer now, or another flow fills the queue.
            path.raise_base(round.queue - target / 2)
            self._queue_onset = None
        return Advice(min(advised, rate), True)

    def _explore(self, round: Round, rate: float, carried: float) -> Advice:
        if round.idle:
            return Advice(rate, False)
        self._rounds_untested += 1
        if self._path.loss > 0.02 and self._rounds_untested >= self._dip_after:
            return self._try(_DIP * min(rate, carried), rate, self._path.loss, self._path.loss)
        advised = max(rate, min(rate, carried) * (1 + self._gain))
        self._gain = max(self._gain, min(self._gain * _GAIN_GROWTH, _MOST_GAIN))
        return Advice(advised, False)

    def _try(self, slower: float, rate: float, loss: float, suspect: float) -> Advice:
        self._trial = _Trial(rate, loss, suspect)
        self._rounds_untested = 0
        return Advice(min(slower, rate), True)

    def _judge(self, trial: _Trial, round: Round, rate: float, carried: float) -> Advice:
        path = self._path
        curable = min(trial.suspect, (1 - trial.loss) * (trial.rate / rate - 1))
        noise = sqrt(path.scatter * trial.loss * (1 - trial.loss) / round.datagrams)
        if trial.loss - round.loss < min(max(curable / 2, 2 * noise), 0.8 * curable):
            self._dip_after = min(2 * self._dip_after, _LAST_DIP_AFTER)
            if self._has_excess_loss(round):
                path.relearn_loss(round)
            else:
                path.learn_loss(round)
            return Advice(trial.rate, False)
        self._gain, self._dip_after = _FIRST_GAIN, _FIRST_DIP_AFTER
        if round.loss < path.loss - 2 * noise:
            # What passed for random loss was congestion, and the rest of it may be too.
            path.relearn_loss(round)
            if round.loss > 0.02:
                return self._try(_DIP * carried, rate, round.loss, round.loss)
        return Advice(rate, True)
