"""Counts of datagrams, and how surprising a difference in their loss is."""

from math import log
from typing import NamedTuple

# Until they are measured, losses are taken to come in runs, so that the first run is no alarm.
_FIRST_RUNS, _FIRST_RUN_LENGTH, _LONGEST_RUN = 2.0, 3.0, 20.0


class Tally(NamedTuple):
    datagrams: float = 0
    lost: float = 0
    runs: float = 0  # of lost datagrams
    size: float = 0  # bytes
    seconds: float = 0  # to send them or to receive them, whichever took longer

    @property
    def arrived(self) -> float:
        return self.datagrams - self.lost

    @property
    def share(self) -> float:
        """That was lost."""
        return min(self.lost / self.datagrams, 1.0) if self.datagrams > 0 else 0.0

    @property
    def carried(self) -> float:
        """Bytes a second, with the lost datagrams counted as though they came."""
        return self.size / self.seconds

    @property
    def delivered(self) -> float:
        return self.carried * (1 - self.share)

    @property
    def scatter(self) -> float:
        """The variance of its loss over that of independent loss: runs raise it."""
        run = (self.lost + _FIRST_RUNS * _FIRST_RUN_LENGTH) / (self.runs + _FIRST_RUNS)
        return max(1.0, 2 * min(run, _LONGEST_RUN) * (1 - self.share) - 1)

    def datagrams_to_see(self, excess: float, share: float | None = None) -> float:
        """Over how many it is one standard deviation to lose this part of what should arrive."""
        share = self.share if share is None else share
        return self.scatter * share / max(1 - share, 0.02) / excess**2

    def plus(self, other: "Tally", times: float = 1) -> "Tally":
        return Tally(
            self.datagrams + times * other.datagrams,
            self.lost + times * other.lost,
            self.runs + times * other.runs,
            self.size + times * other.size,
            self.seconds + times * other.seconds,
        )

    def outweighing(self, old: "Tally", weight: float) -> "Tally":
        """Both, with the old counting for at most `weight` times as much as these."""
        return self.plus(old, min(1.0, weight * self.datagrams / max(old.datagrams, 1)))


def surprise(one: Tally, other: Tally) -> float:
    """The log of how much likelier two kinds of loss are than one: half of a G-test's statistic.

    Both the amount of loss and its runs must show it, so one long burst is no great surprise.
    """
    both = one.plus(other)
    return min(fit(one) + fit(other) - fit(both) for fit in (_fit_singly, _fit_in_runs))


def surprise_above(tally: Tally, share: float) -> float:
    """Likewise, against independent loss of a known share."""
    if tally.share <= share:
        return 0.0
    return _fit_singly(tally) - _log_likelihood(tally.lost, tally.datagrams, share)


def _fit_singly(tally: Tally) -> float:
    return _log_likelihood(tally.lost, tally.datagrams)


def _fit_in_runs(tally: Tally) -> float:
    """As a Gilbert-Elliott chain: when runs begin, and when they end."""
    begun = _log_likelihood(min(tally.runs, tally.arrived), tally.arrived)
    return begun + _log_likelihood(tally.runs, tally.lost)


def _log_likelihood(hits: float, tries: float, chance: float | None = None) -> float:
    chance = hits / max(tries, 1e-9) if chance is None else chance
    return sum(n * log(p) for n, p in ((hits, chance), (tries - hits, 1 - chance)) if min(n, p) > 0)
