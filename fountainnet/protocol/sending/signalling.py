"""The messages that a sender repeats, as any one may be lost: offers, polls and closes."""

from math import inf

from fountainnet.protocol.congestion.controller import RateController
from fountainnet.protocol.sending.group import Group
from fountainnet.protocol.sending.member import Member
from fountainnet.protocol.sending.transmitter import Transmitter
from fountainnet.protocol.wire.messages import Close, Feature, Poll, clip, microseconds
from fountainnet.protocol.wire.terms import Terms

_OFFER_PERIOD, _POLL_PERIOD, _SLOWEST_POLL = 0.1, 0.05, 0.25
_CONTROL_SHARE = 0.01  # of the rate, for each kind of repeated message


def _least_spacing(air_time: float, timeout: float) -> float:
    return min(air_time / _CONTROL_SHARE, timeout / 8)


class Offers:
    def __init__(self, terms: Terms, out: Transmitter, timeout: float, now: float) -> None:
        self._terms, self._out, self._timeout = terms, out, timeout
        self._began = self.due = now

    def send(self, sizes: list[int], interval: float, now: float) -> None:
        """One copy padded to each size."""
        offer, age = self._terms.offer._replace(interval=microseconds(interval)), now - self._began
        air_time = max(self._out.say(offer, now, size) for size in sizes)
        spacing = _least_spacing(air_time, self._timeout)
        period = _OFFER_PERIOD if age < 2 else 2.5 * _OFFER_PERIOD
        if self._terms.one_way and age < 0.5:
            period /= 10  # a short transfer must not end before an offer has got through
        self.due = now + max(period, spacing / 4 if age < 0.5 else spacing)

    def probe(self, sizes: list[int], interval: float, now: float) -> None:
        """The transfer is waiting for these, so they may take half of the rate."""
        self.send(sizes, interval, now)
        self.due = now + max(_POLL_PERIOD, 2 * sum(sizes) / self._out.rate)


class Polls:
    def __init__(
        self, group: Group, congestion: RateController[Member], out: Transmitter, timeout: float
    ) -> None:
        self._group, self._congestion, self._out, self._timeout = group, congestion, out, timeout
        self._due = -inf

    @property
    def due(self) -> float:
        return self._due if self._group.members else inf

    def hasten(self, when: float) -> None:
        self._due = min(self._due, when)

    def send(self, interval: float, idle_since: float | None, now: float) -> None:
        air_time = self._out.say(self._group.answer(self._poll(interval)), now)
        period = max(_POLL_PERIOD, 2 * interval, _least_spacing(air_time, self._timeout))
        if idle_since is not None:
            # With no symbols flowing, only a poll shows that the last ones were lost.
            period = max(self._congestion.leader_interval, (now - idle_since - 1) / 32)
        self._due = now + (0 if self._group.owes_answers else min(period, _SLOWEST_POLL))

    def challenge(self, challenge: int, interval: float, now: float) -> None:
        self._out.say(self._poll(interval)._replace(challenge=challenge), now)

    def _poll(self, interval: float) -> Poll:
        leader = self._congestion.leader
        return Poll(
            microseconds(interval),
            leader.id if leader else 0,
            microseconds(self._congestion.leader_interval),
            microseconds(leader.path.round_trip if leader else 0),
            features=Feature.MIGRATION,
        )


class Closes:
    """Enough copies that one very likely arrives; a receiver that misses all waits briefly."""

    def __init__(self, terms: Terms, out: Transmitter) -> None:
        self._terms, self._out = terms, out
        self.left, self.due = 0, inf

    def begin(self, error: str | None, worst_loss: float, now: float) -> None:
        self._close = Close(error and clip(error))
        self.left, self.due = 12 if self._terms.one_way else 3 + round(16 * worst_loss), now

    def send(self, now: float) -> None:
        if self._terms.one_way:
            self._out.say(self._terms.offer, now)
        self._out.say(self._close, now)
        self.left -= 1
        self.due = now + (0.02 if self._terms.one_way else 0.0)
