"""Neighbour selection. Every step is wire format: see docs/protocol.md."""

from bisect import bisect_right
from collections.abc import Iterator
from itertools import count, islice
from typing import TYPE_CHECKING

import numpy as np

from fountainnet.codes.twin.rows import pack_rows, words

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer

# A symbol that holds nearly every source would otherwise redraw almost for ever.
MAX_TOURNAMENTS = 8


def random_words(seed: int) -> Iterator[int]:
    """The high halves of SplitMix64's outputs."""
    for first in count(1, 1024):
        steps = np.arange(first, first + 1024, dtype=np.uint64)
        z = np.uint64(seed) + steps * np.uint64(0x9E3779B97F4A7C15)
        z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        yield from ((z ^ (z >> np.uint64(31))) >> np.uint64(32)).tolist()


class Graph:
    """The symbols of one seed. `bounds` are the running sums of the degrees' weights."""

    def __init__(
        self,
        k: int,
        degrees: "ReadableBuffer",
        bounds: "ReadableBuffer",
        tournament: int,
        memory: bool,
        seed: int,
    ) -> None:
        self._k, self._tournament, self._memory = k, tournament, memory
        self._degrees, self._bounds = words(degrees), words(bounds)
        self._random = random_words(seed)
        self._connections = [0] * k
        self._sent_alone: set[int] = set()
        self._rows: list[list[int]] = []

    def rows(self, indices: "ReadableBuffer") -> bytes:
        """The packed rows of these symbols. Those before them are replayed, for their counts."""
        wanted = words(indices)
        for _ in range(len(self._rows), max(wanted, default=-1) + 1):
            self._rows.append(self._next_row())
        return pack_rows(self._rows[index] for index in wanted)

    def _draw(self, bound: int) -> int:
        return next(self._random) * bound >> 32

    def _next_row(self) -> list[int]:
        degree = self._degrees[bisect_right(self._bounds, self._draw(self._bounds[-1]))]
        if degree > self._k:
            degree = 1 + self._draw(self._k)
        row: dict[int, None] = {}
        for _ in range(degree):
            winner = self._best_connected() if degree == 1 and self._memory else self._select(row)
            self._connections[winner] += 1
            row[winner] = None
        return list(row)

    def _select(self, taken: dict[int, None]) -> int:
        k = self._k
        for _ in range(MAX_TOURNAMENTS):
            candidates = [word * k >> 32 for word in islice(self._random, self._tournament)]
            # The earliest wins a tie, which is fair because the order is random.
            winner = min(candidates, key=self._connections.__getitem__)
            if winner not in taken:
                break
        while winner in taken:
            winner = (winner + 1) % k
        return winner

    def _best_connected(self) -> int:
        if len(self._sent_alone) == self._k:
            self._sent_alone.clear()
        unsent = (source for source in range(self._k) if source not in self._sent_alone)
        best = max(unsent, key=self._connections.__getitem__)
        self._sent_alone.add(best)
        return best
