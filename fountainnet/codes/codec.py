"""The public encoder and decoder: one block of bytes, with no network."""

from array import array
from collections.abc import Iterable
from itertools import groupby, repeat
from operator import attrgetter
from os import PathLike
from random import Random
from struct import Struct
from typing import NamedTuple

from fountainnet._errors import UsageError
from fountainnet.codes.block import BlockDecoder, BlockEncoder, Chunk
from fountainnet.codes.catalog import load_code
from fountainnet.codes.kernels import allocate
from fountainnet.codes.method import Method
from fountainnet.codes.series import coded_seed, series_length

MAX_SYMBOLS = 65536
MAX_SYMBOL_SIZE = 1 << 24


class Symbol(NamedTuple):
    """A coded symbol. Its seed (32 bits) and position (18 bits) tell what it sums."""

    seed: int
    position: int
    payload: bytes


def _source_symbols(size: int, symbol_size: int) -> int:
    if size < 0 or not 1 <= symbol_size <= MAX_SYMBOL_SIZE:
        raise UsageError(f"symbols are 1 to {MAX_SYMBOL_SIZE} bytes, and sizes are not negative")
    if size > MAX_SYMBOLS * symbol_size:
        raise UsageError(f"a block has at most {MAX_SYMBOLS} symbols: split the data")
    return max(1, -(-size // symbol_size))


class Encoder:
    """An endless supply of symbols for `data`. Any k of them, and a few more, give it back."""

    def __init__(
        self,
        data: bytes | bytearray | memoryview,
        symbol_size: int = 1280,
        *,
        code: str | PathLike[str] = "default",
        tournament: int | None = None,
        seed: int | None = None,
    ) -> None:
        block = bytearray(data)
        self.k = _source_symbols(len(block), symbol_size)
        recipe = load_code(code, tournament).recipe(self.k)
        self._encoder = BlockEncoder(block or bytearray(1), symbol_size, recipe)
        self._random = Random(seed)

    def take(self, count: int) -> list[Symbol]:
        """The next `count` symbols."""
        encoder, size = self._encoder, self._encoder.symbol_size
        symbols: list[Symbol] = []
        while len(symbols) < count:
            if not encoder.left:
                encoder.begin(coded_seed(self._random))
            first, step = encoder.index, min(count - len(symbols), encoder.left)
            out = memoryview(allocate(step * size))
            encoder.write(step, out, size)
            payloads = Struct(f"{size}s" * step).unpack(out)
            symbols += map(Symbol, repeat(encoder.seed), range(first, first + step), payloads)
        return symbols


class Decoder:
    """Rebuilds `size` bytes from the symbols of any encoders that share its settings."""

    def __init__(
        self,
        size: int,
        symbol_size: int = 1280,
        *,
        code: str | PathLike[str] = "default",
        tournament: int | None = None,
        decoder: str = "inactivation",
    ) -> None:
        self.k = _source_symbols(size, symbol_size)
        self._size = size
        self._recipe = load_code(code, tournament).recipe(self.k)
        self._decoder = BlockDecoder(self.k, symbol_size, symbol_size, Method.named(decoder))
        self._seen: set[tuple[int, int]] = set()

    @property
    def symbols_used(self) -> int:
        """Distinct symbols taken, up to the one that solved the block."""
        return self._decoder.received

    @property
    def needed(self) -> int:
        """How many more symbols to fetch before trying again; 0 once solved."""
        return self._decoder.needed

    def add(self, symbols: Iterable[Symbol]) -> bool:
        """Take symbols in any order, ignoring repeats. True once the block is solved."""
        for seed, group in groupby(symbols, attrgetter("seed")):
            payloads = {position: payload for _, position, payload in group}
            self._check(seed, payloads)
            fresh = [position for position in payloads if (seed, position) not in self._seen]
            self._seen.update((seed, position) for position in fresh)
            joined = memoryview(b"".join([payloads[position] for position in fresh]))
            self._decoder.add(self._recipe, Chunk(seed, array("I", fresh), joined))
            if self._decoder.solved:
                break
        return self._decoder.solved

    def data(self) -> bytes:
        """The decoded bytes. Symbols carry no checksum here: a damaged one gives wrong data."""
        if not self._decoder.solved:
            raise UsageError(f"the block is not solved: it needs about {self.needed} more symbols")
        return self._decoder.solve()[: self._size]

    def _check(self, seed: int, payloads: dict[int, bytes]) -> None:
        if set(map(len, payloads.values())) != {self._decoder.symbol_size}:
            raise UsageError(f"every payload must be {self._decoder.symbol_size} bytes")
        length = series_length(self.k, seed) if 0 <= seed < 1 << 32 else 0
        if min(payloads) < 0 or max(payloads) >= length:
            raise UsageError("no encoder of this block gives a symbol that seed and position")
