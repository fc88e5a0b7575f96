"""The schedule of a transfer with feedback: send what the loss calls for, move on, and top up."""

from fountainnet.protocol.sending.group import Group
from fountainnet.protocol.sending.member import Member
from fountainnet.protocol.sending.outgoing import OutgoingBlock
from fountainnet.protocol.sending.settings import SenderSettings
from fountainnet.protocol.wire.blocks import Layout

_LEAST_READ_AHEAD = 4  # blocks
_CODE_OVERHEAD = 2  # symbols that the default code needs beyond k, on average
# Solving for holes takes the square of their number, and with more the code's own are cheaper.
_PLAIN_BELOW_LOSS, _PLAIN_EVIDENCE = 0.17, 300  # datagrams
# Margins in standard deviations. A margin is paid for in every block and a top-up only in time,
# which other blocks fill; so margins are wide only when the link would otherwise be idle.
_FIRST_MARGIN, _TOP_UP_MARGIN, _IDLE_MARGIN = 0.3, 1.0, 2.0


class Demand:
    finished = False  # only the receivers can say

    def __init__(self, group: Group, layout: Layout, settings: SenderSettings) -> None:
        self._group, self._plain = group, settings.plain
        self._window = max(2, settings.memory // layout.span)
        self._read_ahead = max(_LEAST_READ_AHEAD, 2 * settings.threads)
        self._piped = layout.end is None
        self._end = layout.end
        self.blocks: dict[int, OutgoingBlock] = {}
        self._loading: set[int] = set()
        self._frontier = 0  # no block from here on has been opened
        self._worth_looking = True
        self._was_sending = False
        self.blocker: Member | None = None
        self.kept_from = 0

    def to_load(self) -> list[int]:
        self._open_blocks()
        return sorted(self._loading)[: self._read_ahead]

    def supply(self, block: OutgoingBlock, end: bool) -> None:
        if end:
            self._end = block.number
            self._loading = {number for number in self._loading if number <= block.number}
        if block.number in self._loading:
            self._loading.remove(block.number)
            self.blocks[block.number] = block

    def source_paused(self) -> None:
        """Nothing to do: blocks go out as they come."""

    def next_slice(self) -> tuple[OutgoingBlock, int] | None:
        """The oldest block that is owed symbols, or else a new one."""
        for block in self.blocks.values():
            if block.owed:
                self._was_sending = True
                return block, block.owed
        self._worth_looking |= self._was_sending
        self._was_sending = False
        for block in [block for block in self.blocks.values() if not block.target]:
            self._worth_looking = self._was_sending = True
            if self._begin(block):
                return block, block.owed
        return None

    def resize(self, largest: int) -> None:
        for block in self.blocks.values():
            block.resize(largest)

    def hear(self, member: Member) -> None:
        """Raise the target of each block that will fall short for this receiver."""
        spare = not self._loading and all(block.target for block in self.blocks.values())
        room = member.report.room
        for number, block in self.blocks.items():
            need = member.need(number, block.k) if block.target else 0
            if need and number not in member.needs:
                need, room = need if room > 0 else 0, room - 1
            if not need:
                continue
            block.plain &= member.report.plain
            landed = block.sent_by(member.settled)
            coming = block.target - landed
            if coming * (1 - member.loss) + member.deviation(coming) < need:
                margin = _IDLE_MARGIN if spare else _TOP_UP_MARGIN
                enough = landed + member.symbols_for(need + _CODE_OVERHEAD, margin)
                block.target = max(block.target, enough)
                block.top_ups += 1
                # A source that loss has left in no symbol is found sooner by dense ones.
                if self._plain and block.top_ups > 1 and need <= _CODE_OVERHEAD:
                    block.plain = all(each.report.plain for each in self._group.active)
        for number in member.needs:
            # A pipe is read in order. Of a file, another server may have begun any block.
            readable = self.kept_from <= number < self._frontier or not self._piped
            if readable and self._may_open(number):
                self._loading.add(number)
        if self.blocker in (member, None):
            self._worth_looking |= bool(member.wanted)

    def tidy(self) -> None:
        """Close the blocks that nobody lacks."""
        self._worth_looking = True
        active = self._group.active
        if not active:
            return
        self.blocks = {
            number: block
            for number, block in self.blocks.items()
            if any(member.need(number, 1) for member in active)
        }
        if self._piped:
            lowest = min(member.report.base for member in self._group.receiving.values())
            self.kept_from = max(self.kept_from, min(lowest, self._frontier))

    def owes(self, member: Member) -> bool:
        return member is self.blocker or any(
            block.sent and member.need(number, 1) for number, block in self.blocks.items()
        )

    def _begin(self, block: OutgoingBlock) -> bool:
        active = self._group.active
        needs = [(m, need) for m in active if (need := m.need(block.number, block.k))]
        block.plain = self._plain and all(
            m.report.plain and m.received > _PLAIN_EVIDENCE and m.loss < _PLAIN_BELOW_LOSS
            for m, _ in needs
        )
        margin = _IDLE_MARGIN if block.number == self._end else _FIRST_MARGIN
        for member, need in needs:
            lossless = block.plain and member.loss * need < 0.2
            enough = need if lossless else member.symbols_for(need + _CODE_OVERHEAD, margin)
            block.target = max(block.target, enough)
        if active and not needs:
            del self.blocks[block.number]
        return bool(needs)

    def _may_open(self, number: int) -> bool:
        held = self.blocks.keys() | self._loading
        if number in held or (self._end is not None and number > self._end):
            return False
        # A lower block than any open one may be what the others are waiting for.
        return len(held) < self._window or number < min(held)

    def _open_blocks(self) -> None:
        """Several at a time, as each disk job has a cost."""
        waiting = len(self._loading) + sum(not block.target for block in self.blocks.values())
        if waiting > self._read_ahead // 2:
            return
        while self._worth_looking:
            number = self._choose() if waiting < self._read_ahead else None
            # Reading the end block checks that the source is unchanged, so it is left till last.
            busy = waiting or any(block.owed for block in self.blocks.values())
            if number is None or (number == self._end and busy):
                self._worth_looking = False
            else:
                waiting += 1
                self._loading.add(number)
                self._frontier = max(self._frontier, number + 1)

    def _choose(self) -> int | None:
        """Go on to the end, which serves the most receivers, and then back for what any missed."""
        active = self._group.active
        held = self.blocks.keys() | self._loading
        self.blocker = None
        for start in (self._frontier, self.kept_from):
            number = min(
                (n for member in active if (n := _first_wanted(member, start, held)) is not None),
                default=None,
            )
            if number is None or not self._may_open(number):
                continue
            blocker = self._find_blocker(number, active, held)
            if blocker is None:
                self.blocker = None
                return number
            self.blocker = self.blocker or blocker
        return None

    def _find_blocker(self, number: int, active: list[Member], held: set[int]) -> Member | None:
        for member in active:
            if number in member.wanted and (
                number >= member.report.horizon
                or sum(n in member.wanted for n in held if n < member.report.horizon)
                >= member.report.room
            ):
                return member
        if self._piped and number >= self.kept_from + self._window:
            return min(self._group.receiving.values(), key=lambda member: member.report.base)
        return None


def _first_wanted(member: Member, start: int, held: set[int]) -> int | None:
    number = member.wanted.first(start)
    while number in held:
        number = member.wanted.first(number + 1)
    return number
