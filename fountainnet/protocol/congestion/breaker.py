"""A circuit breaker, after RFC 8084. It sees what is sent and what arrives, and trusts no model.

It trips when loss is heavy and much more sending has brought no more delivery. Heavy loss at a
steady rate may be of the same kind, so it also trips now and then to find out.
"""

from fountainnet.protocol.congestion.tally import Tally

_HEAVY = 0.15
# A period lasts a round trip, and until this many datagrams have arrived or have been sent.
_ARRIVED, _SENT = 16, 1000
_PLENTY = 100  # arrivals, with which one futile period is no chance
_MORE_SENT, _MORE_DELIVERED, _FUTILE_PERIODS = 1.6, 1.25, 2
_FIRST_TEST, _LAST_TEST = 64, 1024  # periods of heavy loss
_FULL_PERIOD = 0.2  # seconds; a shorter one counts for less


class Breaker:
    def __init__(self) -> None:
        self._test_after = _FIRST_TEST
        self._period = self._futile = Tally()
        self._reference: Tally | None = None  # the least sending that has given this much delivery
        self._futile_periods, self._heavy_periods = 0, 0.0

    def observe(self, tally: Tally, round_trip: float, may_test: bool) -> Tally | None:
        """The datagrams that it trips on, if it does."""
        period = self._period = self._period.plus(tally)
        if period.seconds < round_trip or (period.arrived < _ARRIVED and period.datagrams < _SENT):
            return None
        self._period, known = Tally(), self._reference or period
        heavy, grew = period.share > _HEAVY, period.delivered >= _MORE_DELIVERED * known.delivered
        if heavy and not grew and period.carried > _MORE_SENT * known.carried:
            self._futile, self._futile_periods = self._futile.plus(period), self._futile_periods + 1
            sure = self._futile_periods >= _FUTILE_PERIODS or self._futile.arrived >= _PLENTY
            return self._trip(self._futile) if sure else None
        self._futile, self._futile_periods = Tally(), 0
        if grew or not heavy or period.carried <= known.carried:
            self._reference = period
        weight = min(1.0, period.seconds / _FULL_PERIOD)
        self._heavy_periods = max(0.0, self._heavy_periods + (weight if heavy else -weight))
        if not may_test or self._heavy_periods < self._test_after:
            return None
        self._test_after = min(2 * self._test_after, _LAST_TEST)
        return self._trip(period)

    def _trip(self, tally: Tally) -> Tally:
        self._futile, self._reference = Tally(), None
        self._futile_periods, self._heavy_periods = 0, 0.0
        return tally
