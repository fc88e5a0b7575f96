"""The blocks at a receiver, from their first symbol until they are stored."""

from array import array
from heapq import nsmallest
from typing import NamedTuple, Protocol

from fountainnet.codes.block import BlockDecoder, Chunk
from fountainnet.codes.method import Method
from fountainnet.codes.recipe import Recipe
from fountainnet.protocol.ranges import Ranges
from fountainnet.protocol.wire import limits
from fountainnet.protocol.wire.blocks import Layout, packed_size
from fountainnet.protocol.wire.packets import Symbols

_SMALLEST_FOOTPRINT = 16384  # so that memory also bounds the number of blocks held


class Shelf(Protocol):
    """Somewhere to put blocks that do not fit in memory."""

    def put(self, block: int, data: bytes) -> None: ...

    def take(self, block: int) -> bytes: ...


class _Shelved(NamedTuple):
    shape: tuple[int, int, int]  # k, symbol size, stride
    recipe: Recipe
    received: int
    solved: bool


class Assembly:
    def __init__(self, layout: Layout, method: Method, memory: int, shelf: Shelf | None) -> None:
        self.layout = layout
        self._method, self._shelf = method, shelf
        self._most_memory = memory * 3 // 2  # `memory` is for payloads; graphs take the rest
        self._block_footprint = layout.span  # the largest seen
        self.window = max(2, memory // layout.span)
        self.unstored = Ranges([0, layout.blocks])
        self.wanted = Ranges([0, layout.blocks])  # not begun
        self.storable_below = layout.first_data  # blocks from here on must wait for the manifest
        self.eager = True  # whether to ask for data meanwhile
        self.ordered = False
        self.stored = self.symbols_used = self.source_symbols = self.work = 0
        self._filling: dict[int, BlockDecoder] = {}  # the least recently used first
        self._solved: dict[int, BlockDecoder] = {}
        self._storing: dict[int, BlockDecoder] = {}
        self._shelved: dict[int, _Shelved] = {}
        self._shelved_solved = Ranges()
        self._footprint = 0

    @property
    def base(self) -> int:
        return self.unstored.bounds[0] if self.unstored else self.layout.blocks

    @property
    def horizon(self) -> int:
        if self.storable_below < self.layout.blocks and not self.eager:
            return self.storable_below
        if self.storable_below < self.layout.blocks or self.ordered:
            return min(self.base + self.window, limits.NO_END)
        return limits.NO_END

    @property
    def room(self) -> int:
        fitting = min(self.window, max(2, self._most_memory // self._block_footprint))
        held = len(self._filling) + len(self._solved) + len(self._storing)
        # Whatever else is held, the block that the rest are waiting for must be able to come.
        return max(fitting - held, int(not self.undrained and self.base in self.wanted))

    @property
    def undrained(self) -> bool:
        """Whether some block is being stored, or could be."""
        return bool(self._storing) or self._next_solved() is not None

    @property
    def bytes_in_hand(self) -> int:
        """Roughly how much of the blocks in memory has arrived."""
        decoders = (*self._filling.values(), *self._solved.values(), *self._storing.values())
        return sum(min(each.received, each.k) * each.symbol_size for each in decoders)

    def needs(self) -> list[tuple[int, int]]:
        lowest = nsmallest(limits.MAX_NEEDS, self._filling)
        return [(number, self._filling[number].needed) for number in lowest]

    def worst_fill(self) -> tuple[int, int]:
        """The symbols received, and k, of the emptiest block that was begun but is unsolved."""
        fills = [(decoder.received, decoder.k) for decoder in self._filling.values()]
        fills += [
            (each.received, each.shape[0]) for each in self._shelved.values() if not each.solved
        ]
        return min(fills, key=lambda fill: fill[0] / fill[1], default=(0, 0))

    def add(self, symbols: Symbols, recipe: Recipe) -> None:
        number = symbols.block
        decoder = self._release(self._filling, number) or self._resume_or_begin(symbols)
        if decoder is None:
            return
        shape = symbols.k, symbols.symbol_size, symbols.stride
        if shape != (decoder.k, decoder.symbol_size, decoder.stride):
            if symbols.symbol_size > decoder.symbol_size:  # a straggler from before the change
                self._hold(self._filling, number, decoder)
                return
            decoder = BlockDecoder(*shape, self._method)  # the sender has found a smaller MTU
        self.work += decoder.add(recipe, symbols.chunk)
        if decoder.solved:
            self._block_footprint = max(self._block_footprint, decoder.footprint)
            self._hold(self._solved, number, decoder)
        elif decoder.received > limits.most_symbols(decoder.k):
            self.work -= decoder.received
            self.wanted.add(number, number + 1)
        else:
            self._hold(self._filling, number, decoder)
        self._keep_within_memory()

    def take_solved(self) -> tuple[int, BlockDecoder] | None:
        """A block to decode and store, and then to pass to settle()."""
        number = self._next_solved()
        if number is None:
            return None
        decoder = self._release(self._solved, number) or self._unshelve(number)
        self._hold(self._storing, number, decoder)
        return number, decoder

    def settle(self, number: int, intact: bool) -> None:
        decoder = self._release(self._storing, number)
        if decoder and intact:
            self.symbols_used += decoder.received
            self.source_symbols += decoder.k
            self.have(number, number + 1)
        elif decoder:
            self.work -= decoder.received
            self.wanted.add(number, number + 1)

    def have(self, start: int, stop: int) -> None:
        """These blocks, none of them stored before, are now in the sink."""
        self.stored += stop - start
        self.work += 1
        self.forget(start, stop)

    def forget(self, start: int, stop: int) -> None:
        self.unstored.remove(start, stop)
        self.wanted.remove(start, stop)
        for place in (self._filling, self._solved):
            for number in [number for number in place if start <= number < stop]:
                self._release(place, number)
        if self._shelved and stop - start > 1:
            for number in [number for number in self._shelved if start <= number < stop]:
                self._unshelve(number)
        elif start in self._shelved:
            self._unshelve(start)

    def want_again(self, start: int, stop: int) -> None:
        for number in range(start, stop):
            self.stored -= number not in self.unstored
            self._release(self._storing, number)
        self.forget(start, stop)
        self.unstored.add(start, stop)
        self.wanted.add(start, stop)

    def _next_solved(self) -> int | None:
        if not self._solved and not self._shelved:
            return None
        candidates = min(self._solved, default=None), self._shelved_solved.first()
        number = min((number for number in candidates if number is not None), default=None)
        if number is None or number >= self.storable_below:
            return None
        if self.ordered and number != self.base + len(self._storing):
            return None
        return number

    def _resume_or_begin(self, symbols: Symbols) -> BlockDecoder | None:
        number = symbols.block
        if number in self._shelved and not self._shelved[number].solved:
            return self._unshelve(number)
        largest = packed_size(self.layout.span) + symbols.k
        if number not in self.wanted or symbols.k * symbols.symbol_size > largest:
            return None
        if self._shelf is None:
            crowded = self._footprint > self._most_memory and number != self.base
            if crowded or number >= self.horizon:
                return None
        elif len(self._shelved) >= limits.MAX_SHELVED:
            return None
        self.wanted.remove(number, number + 1)
        return BlockDecoder(symbols.k, symbols.symbol_size, symbols.stride, self._method)

    def _hold(self, place: dict[int, BlockDecoder], number: int, decoder: BlockDecoder) -> None:
        place[number] = decoder
        self._footprint += max(decoder.footprint, _SMALLEST_FOOTPRINT)

    def _release(self, place: dict[int, BlockDecoder], number: int) -> BlockDecoder | None:
        decoder = place.pop(number, None)
        if decoder:
            self._footprint -= max(decoder.footprint, _SMALLEST_FOOTPRINT)
        return decoder

    def _keep_within_memory(self) -> None:
        if self._shelf is None:
            while self._footprint > 2 * self._most_memory and len(self._filling) > 1:
                number = max(self._filling)
                self._release(self._filling, number)
                self.wanted.add(number, number + 1)
            return
        while self._footprint > self._most_memory and (self._solved or len(self._filling) > 1):
            # A part-filled block that is still being sent would only have to come back.
            stale = len(self._filling) > self.window or not self._solved
            place = self._filling if stale else self._solved
            self._shelve(self._shelf, place, next(iter(place)) if stale else max(place))

    def _shelve(self, shelf: Shelf, place: dict[int, BlockDecoder], number: int) -> None:
        decoder = self._release(place, number)
        assert decoder
        parts: list[bytes | memoryview] = []
        for recipe, (seed, indices, payloads) in decoder.chunks():
            parts += [(array("I", [seed, len(indices)]) + indices).tobytes(), payloads]
            shape = decoder.k, decoder.symbol_size, decoder.stride
            self._shelved[number] = _Shelved(shape, recipe, decoder.received, decoder.solved)
        if decoder.solved:
            self._shelved_solved.add(number, number + 1)
        shelf.put(number, b"".join(parts))

    def _unshelve(self, number: int) -> BlockDecoder:
        assert self._shelf
        shape, recipe, _, _ = self._shelved.pop(number)
        self._shelved_solved.remove(number, number + 1)
        decoder = BlockDecoder(*shape, self._method)
        data = memoryview(self._shelf.take(number))
        while data:
            seed, count = array("I", data[:8].tobytes())
            start = 8 + 4 * count
            stop = start + (count - 1) * decoder.stride + decoder.symbol_size
            decoder.add(recipe, Chunk(seed, array("I", data[8:start].tobytes()), data[start:stop]))
            data = data[stop:]
        return decoder
