"""Symbols that came before their offer. A short one-way transfer would be lost without them."""

from collections import deque
from math import inf
from typing import NamedTuple

from fountainnet.protocol.outbox import Route
from fountainnet.protocol.wire.packets import Symbols

_MOST_BYTES = 8 << 20
_KEPT_FOR = 10.0  # seconds; even the slowest sender repeats its offer sooner


class Early(NamedTuple):
    symbols: Symbols
    route: Route
    when: float


class EarlySymbols:
    def __init__(self) -> None:
        self._kept: deque[Early] = deque()
        self._bytes = 0

    @property
    def deadline(self) -> float:
        return self._kept[0].when + _KEPT_FOR if self._kept else inf

    def keep(self, early: Early) -> int:
        """Returns how many older symbols had to go."""
        self._kept.append(early)
        self._bytes += early.symbols.footprint
        dropped = 0
        while self._bytes > _MOST_BYTES:
            dropped += len(self._pop().symbols.chunk.indices)
        return dropped

    def claim(self, session: int) -> list[Early]:
        claimed = [each for each in self._kept if each.symbols.session == session]
        if claimed:
            self._kept = deque(each for each in self._kept if each.symbols.session != session)
            self._bytes -= sum(each.symbols.footprint for each in claimed)
        return claimed

    def expire(self, now: float) -> list[Early]:
        expired = []
        while now >= self.deadline:
            expired.append(self._pop())
        return expired

    def _pop(self) -> Early:
        self._bytes -= self._kept[0].symbols.footprint
        return self._kept.popleft()
