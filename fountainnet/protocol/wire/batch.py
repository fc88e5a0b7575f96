"""Datagrams in bulk."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

Address = tuple[Any, ...]  # as the socket module gives it
ECN_CAPABLE, ECN_MARKED = 2, 3  # ECT(0) and CE of RFC 3168


class Batch(NamedTuple):
    """Datagrams of one size, back to back in one buffer."""

    data: memoryview
    size: int
    ecn: int = 0  # the two bits of their IP headers

    @classmethod
    def single(cls, datagram: bytes | bytearray) -> "Batch":
        return cls(memoryview(datagram), len(datagram))

    @property
    def datagrams(self) -> int:
        return len(self.data) // self.size

    def part(self, start: int, stop: int) -> "Batch":
        return Batch(self.data[start * self.size : stop * self.size], self.size, self.ecn)

    def kept(self) -> "Batch":
        """A copy that outlasts the buffer that it came in."""
        return Batch(memoryview(self.data.tobytes()), self.size, self.ecn)

    def each(self) -> Iterator[memoryview]:
        return (self.data[at : at + self.size] for at in range(0, len(self.data), self.size))

    def without(self, positions: Sequence[int]) -> "Batch":
        """The batch less the datagrams at these rising positions."""
        if not positions:
            return self
        data, size, ecn = self
        starts = [0, *((position + 1) * size for position in positions)]
        stops = [*(position * size for position in positions), len(data)]
        kept = b"".join([data[start:stop] for start, stop in zip(starts, stops, strict=True)])
        return Batch(memoryview(kept), size, ecn)
