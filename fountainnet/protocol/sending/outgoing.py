"""A block that is being sent: how many symbols it is owed, and which series they come from."""

from bisect import bisect_right
from random import Random

from fountainnet.codes.block import BlockEncoder
from fountainnet.codes.recipe import Recipe
from fountainnet.codes.series import SOURCE_SEED, coded_seed, patch_seed
from fountainnet.protocol.wire.batch import Batch
from fountainnet.protocol.wire.packets import Writer


class OutgoingBlock:
    def __init__(self, number: int, packed: bytearray, recipe: Recipe, largest: int) -> None:
        self.number, self.size = number, len(packed)
        self._packed, self._recipe = packed, recipe
        self.resize(largest)

    def resize(self, largest: int) -> None:
        """Start the block afresh, in symbols of at most this size."""
        del self._packed[self.size :]
        self.k = -(-self.size // largest)
        self._encoder = BlockEncoder(self._packed, -(-self.size // self.k), self._recipe)
        self.sent = self.target = self.top_ups = 0
        self.plain = False  # source symbols and patches, instead of the code's own
        self._series_until, self._series_is_plain = 0, False
        self._sequences: list[int] = []  # of each burst's first symbol
        self._totals: list[int] = [0]  # `sent` before each burst, and after the last

    @property
    def owed(self) -> int:
        return self.target - self.sent

    def sent_by(self, sequence: int) -> int:
        """How many of its symbols had a sequence number up to this one."""
        burst = bisect_right(self._sequences, sequence) - 1
        if burst < 0:
            return 0
        within = sequence - self._sequences[burst] + 1
        return min(self._totals[burst] + within, self._totals[burst + 1])

    def write(self, most: int, writer: Writer, random: Random) -> Batch:
        if self.sent >= self._series_until or self.plain != self._series_is_plain:
            self._begin_series(random)
        count = min(most, self.owed, self._series_until - self.sent)
        self._sequences.append(writer.sequence)
        self.sent += count
        self._totals.append(self.sent)
        return writer.symbols(self.number, self._encoder, count)

    def _begin_series(self, random: Random) -> None:
        if not self.plain:
            self._encoder.begin(coded_seed(random))
        elif not self.sent and self.target >= self.k:
            self._encoder.begin(SOURCE_SEED)
        else:
            self._encoder.begin(patch_seed(random, self.owed))
        # A patch series is as dense as its own length calls for, so the next top-up gets another.
        length = min(self.owed, self._encoder.left) if self.plain else self._encoder.left
        self._series_until, self._series_is_plain = self.sent + length, self.plain
