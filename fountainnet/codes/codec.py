"""The public encoder and decoder: one block of bytes, with no network."""

from array import array
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import groupby, repeat
from operator import attrgetter
from os import PathLike
from random import Random
from struct import Struct
from typing import NamedTuple

from fountainnet._errors import UsageError
from fountainnet.codes.block import BlockDecoder, BlockEncoder, Chunk
from fountainnet.codes.catalog import Code, load_code
from fountainnet.codes.method import Method
from fountainnet.codes.series import SOURCE_SEED, coded_seed, patch_seed, series_length

MAX_SYMBOLS = 65536
MAX_SYMBOL_SIZE = 1 << 24
_recipe = lru_cache(maxsize=16)(Code.recipe)  # a file is usually many blocks of one size


class Symbol(NamedTuple):
    """A coded symbol. Its seed (32 bits) and position (18 bits) tell what it sums."""

    seed: int
    position: int
    payload: bytes


class SymbolBatch(NamedTuple):
    """Symbols of one seed, with their payloads back to back in one buffer."""

    seed: int
    positions: Sequence[int]
    payloads: bytes | bytearray | memoryview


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
        systematic: bool = False,
    ) -> None:
        """If `systematic`, the data's own symbols come first, and then dense ones to fill holes."""
        block = data if isinstance(data, bytes) else bytearray(data)
        self.k = _source_symbols(len(block), symbol_size)
        recipe = _recipe(load_code(code, tournament), self.k)
        self._encoder = BlockEncoder(block or bytearray(1), symbol_size, recipe)
        self._random, self._systematic = Random(seed), systematic
        if systematic:
            self._encoder.begin(SOURCE_SEED)

    def take(self, count: int) -> list[Symbol]:
        """The next `count` symbols."""
        symbols: list[Symbol] = []
        for seed, positions, joined in self.take_batches(count):
            payloads = Struct(f"{self._encoder.symbol_size}s" * len(positions)).unpack(joined)
            symbols += map(Symbol, repeat(seed), positions, payloads)
        return symbols

    def take_batches(self, count: int) -> list[SymbolBatch]:
        """The next `count` symbols, without an object for each."""
        encoder, batches = self._encoder, []
        while count > 0:
            # Each take has patches of its own, as the fewer they are, the denser they must be.
            if self._systematic and (encoder.seed != SOURCE_SEED or not encoder.left):
                encoder.begin(patch_seed(self._random, count))
            elif not encoder.left:
                encoder.begin(coded_seed(self._random))
            positions = range(encoder.index, encoder.index + min(count, encoder.left))
            payloads = encoder.take(len(positions)).toreadonly()
            batches.append(SymbolBatch(encoder.seed, positions, payloads))
            count -= len(positions)
        return batches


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
        self._recipe = _recipe(load_code(code, tournament), self.k)
        self._decoder = BlockDecoder(self.k, symbol_size, Method.named(decoder))
        self._seen: dict[int, set[int]] = {}  # positions, by seed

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
        size = self._decoder.symbol_size
        for seed, group in groupby(symbols, attrgetter("seed")):
            _, positions, payloads = zip(*group, strict=True)
            if set(map(len, payloads)) != {size}:
                raise UsageError(f"every payload must be {size} bytes")
            if self.add_batches([SymbolBatch(seed, positions, b"".join(payloads))]):
                break
        return self._decoder.solved

    def add_batches(self, batches: Iterable[SymbolBatch]) -> bool:
        """Like add(). What is needed of the payloads is copied, so their buffer is free again."""
        for batch in batches:
            self._decoder.add(self._recipe, self._without_repeats(self._checked(batch)))
            if self._decoder.solved:
                break
        return self._decoder.solved

    def data(self) -> bytes:
        """The decoded bytes. Symbols carry no checksum here: a damaged one gives wrong data."""
        return self.view().tobytes()

    def view(self) -> memoryview:
        """The same as data(), read-only and without a copy."""
        if not self._decoder.solved:
            raise UsageError(f"the block is not solved: it needs about {self.needed} more symbols")
        return memoryview(self._decoder.solve()).toreadonly()[: self._size]

    def _checked(self, batch: SymbolBatch) -> Chunk:
        seed, size = batch.seed, self._decoder.symbol_size
        payloads = memoryview(batch.payloads)
        if payloads.nbytes != len(batch.positions) * size or not payloads.c_contiguous:
            raise UsageError(f"a batch must have {size} bytes for each position, back to back")
        with suppress(OverflowError):
            positions = array("I", batch.positions)
            if 0 <= seed < 1 << 32 and max(positions, default=0) < series_length(self.k, seed):
                return Chunk(seed, positions, payloads.cast("B"), size)
        raise UsageError("no encoder of this block gives a symbol that seed and position")

    def _without_repeats(self, chunk: Chunk) -> Chunk:
        seed, positions, payloads, size = chunk
        if seed == SOURCE_SEED and not self._seen:
            return chunk  # until other symbols come, the block itself shows which it has
        if seed not in self._seen:
            self._seen[seed] = set(self._decoder.placed if seed == SOURCE_SEED else ())
        seen, distinct = self._seen[seed], set(positions)
        if len(distinct) < len(positions) or not seen.isdisjoint(distinct):
            starts = {each: n * size for n, each in enumerate(positions) if each not in seen}
            joined = b"".join([payloads[start : start + size] for start in starts.values()])
            chunk = Chunk(seed, array("I", starts), memoryview(joined), size)
        seen |= distinct
        return chunk
