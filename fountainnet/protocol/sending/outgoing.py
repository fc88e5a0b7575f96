"""A block that is being sent: its form, how many symbols it is owed, and their series."""

from bisect import bisect_right
from enum import Enum, auto
from random import Random

from fountainnet.codes.block import BlockEncoder
from fountainnet.codes.recipe import Recipe
from fountainnet.codes.series import SOURCE_SEED, coded_seed, patch_seed
from fountainnet.protocol.wire.batch import Batch
from fountainnet.protocol.wire.labels import number_of
from fountainnet.protocol.wire.packets import Writer

# Of a block. Solving for holes takes the square of their number, and past this saves little.
_MOST_REPAIRED = 0.8
_DATAGRAM_COST = 70  # bytes of headers
SHORT_BLOCK_SPARE = 14  # symbols that a short block is sent over, when nobody can ask for more
# Clipped to so few sources, a code's degrees can leave even those spare symbols short of the block.
_TINY_K, _MOST_DRAWS = 32, 4


class Mix(Enum):
    CODED = auto()  # the code's own symbols
    PLAIN = auto()  # source symbols, and then patches
    REPAIR = auto()  # patches alone, for receivers that hold the rest


class OutgoingBlock:
    def __init__(self, label: int, packed: bytearray, recipe: Recipe, largest: int) -> None:
        self.label, self.number, self.size = label, number_of(label), len(packed)
        self.worth = 1  # blocks, to a count of progress
        self.stripe: int | None = None
        self.packed, self._recipe = packed, recipe
        self.resize(largest)

    def resize(self, largest: int) -> None:
        """Start the block afresh, in symbols of at most this size."""
        del self.packed[self.size :]
        self.k = -(-self.size // largest)
        self._encoder = BlockEncoder(self.packed, -(-self.size // self.k), self._recipe)
        self.sent = self.target = self.top_ups = 0
        self.mix, self.holes = Mix.CODED, self.k  # the most symbols that a receiver lacks
        self._series_until, self._series_mix = 0, self.mix
        self._sequences: list[int] = []  # of each burst's first symbol
        self._totals: list[int] = [0]  # `sent` before each burst, and after the last

    @property
    def owed(self) -> int:
        return self.target - self.sent

    def is_worth_repairing(self, holes: int) -> bool:
        return holes <= _MOST_REPAIRED * self.k

    def cost(self, symbols: int) -> int:
        return symbols * (self._encoder.symbol_size + _DATAGRAM_COST)

    def sent_by(self, sequence: int) -> int:
        """How many of its symbols had a sequence number up to this one."""
        burst = bisect_right(self._sequences, sequence) - 1
        if burst < 0:
            return 0
        within = sequence - self._sequences[burst] + 1
        return min(self._totals[burst] + within, self._totals[burst + 1])

    def write(self, most: int, writer: Writer, random: Random) -> Batch:
        if self.sent >= self._series_until or self.mix is not self._series_mix:
            self._begin_series(random)
        count = min(most, self.owed, self._series_until - self.sent)
        self._sequences.append(writer.sequence)
        self.sent += count
        self._totals.append(self.sent)
        return writer.symbols(self.label, self._encoder, count)

    def _begin_series(self, random: Random) -> None:
        if self.mix is Mix.CODED:
            self._begin_coded(random)
        elif self.mix is Mix.PLAIN and not self.sent and self.target >= self.k:
            self._encoder.begin(SOURCE_SEED)
        else:
            self._encoder.begin(patch_seed(random, min(self.owed, self.holes)))
        # A patch series is as dense as its own length calls for, so the next top-up gets another.
        length = self._encoder.left if self.mix is Mix.CODED else min(self.owed, self._encoder.left)
        self._series_until, self._series_mix = self.sent + length, self.mix

    def _begin_coded(self, random: Random) -> None:
        is_checked = self.k <= _TINY_K and self.owed >= self.k + SHORT_BLOCK_SPARE
        for _ in range(_MOST_DRAWS):
            self._encoder.begin(coded_seed(random, self.stripe))
            if not is_checked or self._encoder.suffices(self.owed):
                return
