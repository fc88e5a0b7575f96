"""The encoder and the decoder of one block, working on many symbols a call."""

from array import array
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

from fountainnet.codes.kernels import Solver, encode
from fountainnet.codes.method import Method
from fountainnet.codes.recipe import Recipe
from fountainnet.codes.series import Series

_SERIES_KEPT = 4  # one for each sender that may be at work on the block
_SOLVER_BYTES_PER_SOURCE = 64
_BYTES_PER_CHUNK = 512


@cache
def _counting(bits: int) -> "array[int]":
    return array("I", range(1 << bits))


class BlockEncoder:
    """Takes over `data`, and pads it with zeros to a whole number of symbols."""

    def __init__(self, data: bytearray, symbol_size: int, recipe: Recipe) -> None:
        data += bytes(-len(data) % symbol_size)
        self.k = len(data) // symbol_size
        self.symbol_size = symbol_size
        self.seed = self.index = self.left = 0
        self._data, self._recipe = data, recipe

    def begin(self, seed: int) -> None:
        """Start a series; `left` says how many symbols remain of it."""
        self._series = Series(self._recipe, self.k, seed)
        self.seed, self.index, self.left = seed, 0, self._series.length

    def write(self, count: int, out: bytearray | memoryview, stride: int) -> None:
        """Put the series' next symbols into `out`, `stride` bytes apart."""
        indices = _counting(self._series.length.bit_length())[self.index : self.index + count]
        encode(self._series.rows(indices), self._data, self.symbol_size, out, stride)
        self.index += count
        self.left -= count


class Chunk(NamedTuple):
    """Symbols of one series. Their payloads are the decoder's `stride` bytes apart."""

    seed: int
    indices: "array[int]"
    payloads: memoryview


class BlockDecoder:
    """Solves the structure as symbols arrive. Payloads stay where they are until solve()."""

    def __init__(self, k: int, symbol_size: int, stride: int, method: Method) -> None:
        self.k, self.symbol_size, self.stride = k, symbol_size, stride
        self._method = method
        self._solver = Solver(k, method)
        self._series: dict[int, Series] = {}
        self._chunks: list[tuple[Recipe, Chunk]] = []
        self.footprint = k * _SOLVER_BYTES_PER_SOURCE  # bytes held, roughly

    @property
    def received(self) -> int:
        return self._solver.received

    @property
    def solved(self) -> bool:
        return not self._solver.deficit

    @property
    def needed(self) -> int:
        """How many more symbols to ask for: a lower bound, or a step where peeling must wait."""
        deficit = self._solver.deficit
        if self._method is Method.INACTIVATION or not deficit:
            return deficit
        return max(deficit, self.k // 40, (self.received - self.k) // 4)

    def add(self, recipe: Recipe, chunk: Chunk) -> int:
        """Take symbols until the block is solved, and return how many were taken."""
        rows = self._series_of(recipe, chunk.seed).rows(chunk.indices)
        taken = self._solver.add(rows)
        if taken:
            payloads = chunk.payloads[: (taken - 1) * self.stride + self.symbol_size]
            self._chunks.append((recipe, Chunk(chunk.seed, chunk.indices[:taken], payloads)))
            self.footprint += len(payloads) + 3 * len(rows) + _BYTES_PER_CHUNK
        return taken

    def chunks(self) -> Iterator[tuple[Recipe, Chunk]]:
        """All that was taken: adding it to a new decoder gives this one again."""
        return iter(self._chunks)

    def solve(self) -> bytes:
        """The block, with its padding."""
        payloads = [chunk.payloads for _, chunk in self._chunks]
        return self._solver.solve(payloads, self.symbol_size, self.stride)

    def _series_of(self, recipe: Recipe, seed: int) -> Series:
        if seed not in self._series:
            if len(self._series) == _SERIES_KEPT:
                self.footprint -= self._series.pop(next(iter(self._series))).footprint
            self._series[seed] = Series(recipe, self.k, seed)
            self.footprint += self._series[seed].footprint
        return self._series[seed]
