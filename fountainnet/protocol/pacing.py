"""Spreads datagrams over time, and remembers when each left."""

from bisect import bisect_right
from typing import NamedTuple

_BURST = 0.001  # event loops keep time in whole milliseconds
_CATCH_UP = 0.005  # how late a timer may be without costing rate
_LOG_SECONDS = 10.0


class Pacer:
    """A token bucket of bytes."""

    def __init__(self, now: float) -> None:
        self._paid_until = now

    def allowance(self, rate: float, size: int, now: float) -> int:
        """How many datagrams of `size` may go now."""
        self._paid_until = max(self._paid_until, now - _CATCH_UP)
        if now < self._paid_until:
            return 0
        return max(1, int((now + _BURST - self._paid_until) * rate / size))

    def spend(self, rate: float, size: int, now: float) -> None:
        self._paid_until = max(self._paid_until, now - _CATCH_UP) + size / rate

    def defer(self, now: float) -> None:
        self._paid_until = max(self._paid_until, now + _BURST)

    @property
    def ready_at(self) -> float:
        return self._paid_until


class Departure(NamedTuple):
    time: float
    sent: int  # bytes so far, this datagram included
    idle: float  # seconds so far with nothing to send


class SendLog:
    def __init__(self) -> None:
        self.sent = 0
        self.idle = 0.0
        self._firsts: list[int] = []
        self._batches: list[tuple[int, int, Departure]] = []

    def record(self, first: int, count: int, size: int, now: float) -> None:
        self._firsts.append(first)
        self._batches.append((count, size, Departure(now, self.sent, self.idle)))
        self.sent += count * size
        half = len(self._batches) // 2
        if half > 1024 and self._batches[half][2].time < now - _LOG_SECONDS:
            del self._firsts[:half], self._batches[:half]

    def find(self, sequence: int) -> Departure | None:
        place = bisect_right(self._firsts, sequence) - 1
        if place < 0:
            return None
        count, size, (time, before, idle) = self._batches[place]
        within = sequence - self._firsts[place]
        return Departure(time, before + (within + 1) * size, idle) if within < count else None
