"""The schedule of a one-way transfer: a fixed redundancy, with groups of blocks interleaved."""

from collections import deque
from itertools import islice
from math import ceil, inf, sqrt
from operator import mul

from fountainnet.protocol.sending.forms import Forms
from fountainnet.protocol.sending.member import Member
from fountainnet.protocol.sending.outage import (
    Protection,
    Stripes,
    group_depth,
    padded,
    protection_for,
)
from fountainnet.protocol.sending.outgoing import SHORT_BLOCK_SPARE, Mix, OutgoingBlock
from fountainnet.protocol.sending.settings import SenderSettings
from fountainnet.protocol.sending.source import Fold
from fountainnet.protocol.wire.blocks import USUAL_K
from fountainnet.protocol.wire.labels import NOTES, PARITY
from fountainnet.protocol.wire.messages import Feature
from fountainnet.protocol.wire.terms import Terms

_MOST_SMALL_BLOCKS = 512  # in one group
_GROUPS_PER_OUTAGE = 8  # with stripes, as an outage spoils all of each group that it touches
_MOST_FRONT = 8  # blocks of a manifest that are kept, to be sent again
_LEAST_HEADERS = 26  # bytes of a datagram besides its symbol
_SLICE = 16  # symbols in a row from one block


def symbols_to_send(k: int, redundancy: float) -> int:
    """A short block is more at the mercy of chance, so it gets more."""
    shortness = max(0.0, 1 - k / (0.9 * USUAL_K))
    return ceil((k + shortness * (SHORT_BLOCK_SPARE + 2 * sqrt(k))) * (1 + redundancy))


def blocks_to_send(forms: Forms) -> list[OutgoingBlock]:
    block = forms.cheapest(forms.lacking, lambda block: block.k)
    block.worth = forms.number < NOTES
    if block.mix is not Mix.REPAIR or forms.outline is None:
        return [block]
    forms.outline.worth = not block.holes
    return [forms.outline, block] if block.holes else [forms.outline]


def _with_more(blocks: list[OutgoingBlock], counts: list[int], extra: float) -> list[int]:
    """So many more bytes in all, and for each block a slice, which an outage may take whole."""
    sizes = (block.size / block.k + _LEAST_HEADERS for block in blocks)
    share = extra / sum(map(mul, counts, sizes))
    return [ceil(count * (1 + share)) + min(_SLICE, count // _SLICE + 2) for count in counts]


class Interleave:
    blocker, repairing = None, False
    kept_from = 1 << 32  # no block is asked for twice, but by a new round

    def __init__(self, terms: Terms, settings: SenderSettings) -> None:
        self._layout, self._redundancy = terms.layout, terms.redundancy
        self._protection = protection_for(terms.layout, settings, terms.is_update)
        self._outage, self._rate = padded(settings.outage), settings.rate or 0.0
        self._stripes = Stripes(self._outage)
        self._rounds_left, self._depth = settings.rounds, group_depth(terms.layout)
        if self._protection is Protection.STRIPES:
            most_bytes = int(self._outage * self._rate / _GROUPS_PER_OUTAGE)
            self._depth = group_depth(terms.layout, most_bytes)
        elif self._protection is Protection.ROUNDS and self._rounds_left:
            self._rounds_left = max(self._rounds_left, 2)
        self._next = self._first = NOTES if terms.has(Feature.NOTES) else 0
        self._gathered: list[OutgoingBlock] = []
        self._gathered_bytes, self._group_bytes = 0, 0.0
        self._complete = False  # whether the gathered group may go
        self._slices: deque[tuple[OutgoingBlock, int]] = deque()  # a block, and its total by then
        self._folds: list[Fold] = []
        self._parities: deque[int] = deque()  # the labels yet to be loaded
        self._front: list[OutgoingBlock] = []  # the manifest, until it has been sent again
        self._round_ended_at, self._front_sent_at = -inf, inf
        self._in_last_group = self.is_holding = False

    @property
    def finished(self) -> bool:
        return self._rounds_left == 0 and not (self._gathered or self._slices or self._parities)

    def to_load(self) -> list[int]:
        if self._is_full():
            return []
        return [self._next] if self._rounds_left != 0 else list(islice(self._parities, 1))

    def take_folds(self) -> list[Fold]:
        folds, self._folds = self._folds, []
        return folds

    def supply(self, forms: Forms) -> None:
        following = 0 if forms.number == NOTES else forms.number + 1
        if not self._gathered:
            self._group_bytes = self._even_share(following - 1)
        for block in blocks_to_send(forms):
            self._gathered.append(block)
            self._gathered_bytes += block.size
        if forms.number >= PARITY:
            self._parities.popleft()
            self._next, self._complete = following, not self._parities
            return
        self._next = self._first if forms.end else following
        self._complete = forms.end
        if forms.end and self._rounds_left:
            self._rounds_left -= 1

    def source_paused(self) -> None:
        self._complete = self._layout.end is None

    def next_slice(self, now: float) -> tuple[OutgoingBlock, int] | None:
        while self._slices and self._slices[0][0].sent >= self._slices[0][1]:
            self._slices.popleft()
        if not self._slices:
            self._begin_group(now)
        if not self._slices:
            return None
        block, total = self._slices[0]
        return block, total - block.sent

    def resize(self, largest: int) -> None:
        sending = list(dict.fromkeys(block for block, _ in self._slices))
        for block in sending + self._gathered + self._front:
            block.resize(largest)
        self._plan(sending)

    def hear(self, member: Member) -> None:
        """Nobody is heard."""

    def tidy(self) -> None:
        """Blocks go with their last slice."""

    def owes(self, member: Member) -> bool:
        return False

    def _begin_group(self, now: float) -> None:
        self._stripes.let_rest(now)
        if self._in_last_group:
            self._round_ended_at, self._in_last_group = now, False
        if not (self._gathered and (self._complete or self._is_full())):
            return
        self.is_holding = now < self._earliest_start()
        if self.is_holding:
            return
        blocks, self._in_last_group = self._gathered, self._next == self._first
        self._gathered, self._gathered_bytes, self._complete = [], 0, False
        if self._protection is Protection.STRIPES and blocks[0].label < PARITY:
            blocks += self._stripe(blocks, now)
        self._plan(blocks)

    def _earliest_start(self) -> float:
        if self._gathered[0].label >= PARITY:
            return max(self._stripes.free_at[each.label - PARITY] for each in self._gathered)
        pauses = self._protection is Protection.ROUNDS and self._rounds_left is not None
        return self._round_ended_at + self._outage * pauses

    def _stripe(self, blocks: list[OutgoingBlock], now: float) -> list[OutgoingBlock]:
        """Returns the manifest once an outage has passed: without it, nothing can be stored."""
        again = []
        if self._front and now >= self._front_sent_at + self._outage:
            again, self._front = self._front, []
        for block in blocks:
            block.stripe = self._stripes.assign(block.size, now)
            self._folds.append(Fold(block.stripe, block.label, bytes(block.packed)))
            if block.number == NOTES or block.number < min(self._layout.first_data, _MOST_FRONT):
                self._front, self._front_sent_at = [*self._front, block], inf
        if self._front and self._front_sent_at == inf and self._front[-1] not in blocks:
            self._front_sent_at = now
        if self._in_last_group:
            self._parities = deque(PARITY + number for number in self._stripes.in_turn())
        return again

    def _is_full(self) -> bool:
        if not self._gathered:
            return False
        if self._next == self._layout.end:
            return False  # alone, the end block would have no protection from an outage
        return (
            self._next == self._first
            or len(self._gathered) >= _MOST_SMALL_BLOCKS
            or self._gathered_bytes >= self._group_bytes
        )

    def _even_share(self, first: int) -> float:
        """Groups of equal size, so that the last is not too short to ride out an outage."""
        depth = self._depth
        if self._layout.end is not None:
            left = max(1, self._layout.end - max(first, self._layout.first_data))
            depth = ceil(left / ceil(left / depth))
        return (depth - 0.5) * self._layout.span

    def _plan(self, blocks: list[OutgoingBlock]) -> None:
        """Spread each block's symbols evenly over the whole group."""
        timed, counts = [], [symbols_to_send(each.holes, self._redundancy) for each in blocks]
        if self._protection is Protection.SPREAD and blocks:
            counts = _with_more(blocks, counts, self._outage * self._rate)
        for position, (block, count) in enumerate(zip(blocks, counts, strict=True)):
            block.target, slices = block.sent + count, max(ceil(count / _SLICE), min(count, 64))
            phase = (position + 0.5) / len(blocks)
            timed += [
                ((n + phase) / slices, position, block.sent + count * (n + 1) // slices)
                for n in range(slices)
            ]
        self._slices = deque((blocks[position], total) for _, position, total in sorted(timed))
