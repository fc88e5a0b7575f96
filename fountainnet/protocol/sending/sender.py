"""The sending end of a transfer.

It is fed packets, blocks and the time, and gives back datagrams and a deadline. Unicast is a group
of one, and one-way is a group that says nothing.
"""

from dataclasses import dataclass
from enum import Enum, auto
from math import inf
from random import Random
from typing import NamedTuple

from fountainnet._units import format_rate
from fountainnet.protocol.congestion.controller import RateController
from fountainnet.protocol.congestion.pacing import Pacer, SendLog
from fountainnet.protocol.sending.group import Group, answers_to
from fountainnet.protocol.sending.member import Member, Outcome
from fountainnet.protocol.sending.min_rate import MinRate
from fountainnet.protocol.sending.outgoing import OutgoingBlock
from fountainnet.protocol.sending.schedules.demand import Demand
from fountainnet.protocol.sending.schedules.interleave import Interleave
from fountainnet.protocol.wire import limits
from fountainnet.protocol.wire.batch import Address, Batch
from fountainnet.protocol.wire.blocks import is_end
from fountainnet.protocol.wire.messages import Close, Message, Poll, Report, clip, microseconds
from fountainnet.protocol.wire.packets import Control, Writer, symbol_room
from fountainnet.protocol.wire.terms import Terms

_MOST_PER_TURN = 264  # datagrams: six full offloaded writes
_TUNNEL_DATAGRAM = 1372  # what an MTU of 1400 carries
_PROBES = 3  # copies of the largest offer, so that chance loss is not taken for a small MTU
_OFFER_PERIOD, _POLL_PERIOD, _SLOWEST_POLL = 0.1, 0.05, 0.25
_CONTROL_SHARE = 0.01  # of the rate, for each kind of repeated message
_DEFAULT_WAIT_COUNTED, _DEFAULT_WAIT_OPEN = 10.0, 1.0  # seconds after the first receiver joins
_UNCOUNTED_GROUP = 200  # the size to spread first reports for, when nobody said
_QUIET_AFTER = 1.0


@dataclass(frozen=True)
class SenderSettings:
    datagram_size: int = limits.ETHERNET_DATAGRAM  # the largest to try
    rate: float | None = None  # bytes a second
    min_rate: float | None = None
    timeout: float = 30.0
    receivers: int | None = 1  # None: whoever comes
    expected: tuple[str, ...] = ()
    wait: float | None = None  # for receivers, before starting without them
    plain: bool = True  # whether a clean path may be sent source symbols
    memory: int = limits.DEFAULT_MEMORY
    rounds: int | None = 1  # of a one-way transfer; None for ever


class Outgoing(NamedTuple):
    batch: Batch
    symbols: bool


class Phase(Enum):
    GATHERING = auto()
    SENDING = auto()
    CLOSING = auto()
    ENDED = auto()


class Sender:
    def __init__(
        self, terms: Terms, writer: Writer, settings: SenderSettings, random: Random, now: float
    ) -> None:
        self.terms, self.settings = terms, settings
        self._writer, self._random = writer, random
        self.group = Group()
        self.datagram_size = settings.datagram_size
        self.congestion = RateController(settings.rate, self.datagram_size, settings.timeout)
        self.schedule: Demand | Interleave
        if terms.offer.redundancy is None:
            window = max(2, settings.memory // terms.layout.span)
            self.schedule = Demand(self.group, terms.layout, window, settings.plain)
        else:
            self.schedule = Interleave(terms.layout, terms.offer.redundancy / 1000, settings.rounds)
        self.phase = Phase.SENDING if terms.one_way else Phase.GATHERING
        self.error: str | None = None
        self.began = now
        self.limit = inf  # bytes a second: a share of a server's rate, which changes
        self.covered = 0.0  # blocks' worth of a one-way transfer sent so far
        self._pacer, self._log = Pacer(now), SendLog()
        self._floor = MinRate(settings.min_rate) if settings.min_rate else None
        self._offer_at = self._poll_at = self._review_at = self._turn_at = now
        self._idle_since: float | None = now
        self._closes_left = 0
        self._outbox: list[Outgoing] = []

    @property
    def rate(self) -> float:
        return min(self.congestion.rate, self.limit)

    @property
    def deadline(self) -> float:
        """When to call transmit() next, if nothing else happens first."""
        if self.phase is Phase.ENDED:
            return inf
        if self.phase is Phase.CLOSING:
            return self._poll_at
        paced = self._pacer.ready_at if self._idle_since is None else inf
        polled = self._poll_at if self.group.members else inf
        return min(paced, polled, self._offer_at, self._review_at)

    def to_load(self) -> int | None:
        """The block to read and supply() next."""
        return self.schedule.to_load() if self.phase is Phase.SENDING else None

    def supply(self, number: int, packed: bytearray | None) -> None:
        """None means that the source has nothing just now."""
        if packed is None:
            self.schedule.source_paused()
        else:
            block = OutgoingBlock(number, packed, self.terms.recipe, self._symbol_room())
            self.schedule.supply(block, is_end(packed))

    def shrink(self, datagram_size: int) -> None:
        """The path has turned out to carry no more than this."""
        if datagram_size < self.datagram_size:
            self.datagram_size = max(datagram_size, self._smallest_datagram())
            self.schedule.resize(self._symbol_room())

    def close(self, error: str | None, now: float) -> None:
        if self.phase in (Phase.CLOSING, Phase.ENDED):
            return
        self.phase, self.error, self._poll_at = Phase.CLOSING, error, now
        for member in list(self.group.receiving.values()):
            self.group.end(member, Outcome.FAILED, error, now)
        # Enough copies that one very likely arrives; a receiver that misses all waits briefly.
        loss = max((member.loss for member in self.group.members), default=0.0)
        self._closes_left = 12 if self.terms.one_way else 3 + round(16 * loss)

    def handle(self, packet: Control, address: Address, now: float) -> None:
        report = packet.message
        if not isinstance(report, Report) or self.terms.one_way or self.phase is Phase.ENDED:
            return
        leader = self.congestion.leader
        member = self.group.hear(report, packet.sequence, address, now)
        if member is None:
            if not self.group.receiving or (leader and leader.ended_at is not None):
                self._review_at = now
        else:
            sent = self._writer.sequence
            if sample := member.update(report, self._log, sent, now):
                self.congestion.observe(member, sample, sent, len(self.group.receiving))
            self.schedule.hear(member)
            if self.phase is Phase.GATHERING and len(self.group.members) >= self._awaited():
                self._review_at = now
        if self.group.owes_answers or self.congestion.leader is not leader:
            # In a large group, let a few answers gather into one poll.
            self._poll_at = min(self._poll_at, now + 2e-5 * len(self.group.members))

    def transmit(self, now: float, backlogged: bool = False) -> list[Outgoing]:
        """`backlogged` holds symbols back, while the socket has yet to take earlier ones."""
        if self.phase in (Phase.GATHERING, Phase.SENDING) and now >= self._review_at:
            self._review(now)
        if self.phase is Phase.CLOSING:
            self._send_closes(now)
        elif self.phase is not Phase.ENDED:
            self._send_controls(now)
            self._send_symbols(now, backlogged)
        outbox, self._outbox = self._outbox, []
        return outbox

    def delivered(self, began: float, now: float) -> None:
        """The datagrams of transmit(began) are out. Time spent on them here is not the path's."""
        self._log.finish_turn(began, now)

    def _symbol_room(self) -> int:
        return symbol_room(self._writer.envelope, self.datagram_size)

    def _smallest_datagram(self) -> int:
        return min(self.settings.datagram_size, max(limits.SAFE_DATAGRAM, self._k_limited_size()))

    def _k_limited_size(self) -> int:
        overhead = self.datagram_size - self._symbol_room()
        return overhead + self.terms.layout.span // (limits.MAX_K - 1) + 1

    def _queue(self, batch: Batch, symbols: bool, now: float) -> None:
        count = batch.datagrams
        # Tiny symbols cost the receiver as much work as a full one.
        size = max(batch.size, self.datagram_size // count) if symbols else batch.size
        self._log.record(self._writer.sequence - count, count, size, now)
        self._pacer.spend(self.rate, count * size, now)
        self._outbox.append(Outgoing(batch, symbols))

    def _say(self, message: Message, now: float, padded_to: int = 0) -> float:
        """Returns the least time before it may be repeated."""
        batch = self._writer.control(message, padded_to)
        self._queue(batch, False, now)
        return min(batch.size / (_CONTROL_SHARE * self.rate), self.settings.timeout / 8)

    def _send_controls(self, now: float) -> None:
        if now >= self._offer_at:
            self._send_offers(now)
        if now >= self._poll_at and self.group.members:
            congestion, leader = self.congestion, self.congestion.leader
            poll = Poll(
                microseconds(self._interval()),
                leader.id if leader else 0,
                microseconds(congestion.leader_interval),
                microseconds(leader.path.round_trip if leader else 0),
            )
            period = max(
                _POLL_PERIOD, 2 * self._interval(), self._say(self.group.answer(poll), now)
            )
            if self._idle_since is not None:
                # With no symbols flowing, only a poll shows that the last ones were lost.
                period = max(congestion.leader_interval, (now - self._idle_since - 1) / 32)
            self._poll_at = now + (0 if self.group.owes_answers else min(period, _SLOWEST_POLL))

    def _send_offers(self, now: float) -> None:
        offer = self.terms.offer._replace(interval=microseconds(self._interval()))
        sizes = [0]
        if self.phase is Phase.GATHERING:
            largest, smallest = self.datagram_size, self._smallest_datagram()
            steps = {limits.ETHERNET_DATAGRAM, _TUNNEL_DATAGRAM, smallest}
            sizes = [largest] * _PROBES + sorted(s for s in steps if smallest <= s < largest)[::-1]
        spacing = max(self._say(offer, now, size) for size in sizes)
        period = _OFFER_PERIOD if now - self.began < 2 else 2.5 * _OFFER_PERIOD
        if self.terms.one_way and now - self.began < 0.5:
            period /= 10  # a short transfer must not end before an offer has got through
        self._offer_at = now + max(period, spacing / 4 if now - self.began < 0.5 else spacing)

    def _send_closes(self, now: float) -> None:
        if now >= self._poll_at:
            if self.terms.one_way:
                self._say(self.terms.offer, now)
            self._say(Close(self.error and clip(self.error)), now)
            self._closes_left -= 1
            self._poll_at = now + (0.02 if self.terms.one_way else 0.0)
            if not self._closes_left:
                self.phase = Phase.ENDED

    def _send_symbols(self, now: float, backlogged: bool) -> None:
        unconfirmed = not self.terms.one_way and not self.congestion.may_send(self._log)
        if self._idle_since is not None:
            self._note_idle(now - self._turn_at, unconfirmed)
        self._turn_at = now
        allowed = min(self._pacer.allowance(self.rate, self.datagram_size, now), _MOST_PER_TURN)
        if backlogged:
            allowed = 0
            self._pacer.defer(now)
        work = None
        while self.phase is Phase.SENDING and not unconfirmed:
            work = self.schedule.next_slice()
            if work is None or allowed <= 0:
                break
            block, most = work
            batch = block.write(min(most, allowed), self._writer, self._random)
            self._queue(batch, True, now)
            self.covered += batch.datagrams / block.target
            allowed -= batch.datagrams
        if work:
            self._idle_since = None
        elif self._idle_since is None:
            self._idle_since = now
            self._poll_at = min(self._poll_at, now + 0.002)
        if self.schedule.finished:
            self.close(None, now)

    def _note_idle(self, seconds: float, unconfirmed: bool) -> None:
        if not unconfirmed:
            self._log.idle += seconds
        if self._floor:
            blocker = self.congestion.leader if unconfirmed else self.schedule.blocker
            self._floor.note_idle(seconds, blocker)

    def _awaited(self) -> float:
        return max(self.settings.receivers or 0, len(self.settings.expected)) or inf

    def _interval(self) -> float:
        receivers = len(self.group.receiving)
        if self.phase is Phase.GATHERING:
            awaited = self._awaited()
            receivers = max(receivers, _UNCOUNTED_GROUP if awaited == inf else int(awaited))
        return self.congestion.interval(receivers)

    def absent(self) -> list[str]:
        """The expected receivers that have not joined."""
        members = self.group.members
        return [x for x in self.settings.expected if not any(answers_to(m, x) for m in members)]

    def _all_joined(self) -> bool:
        return len(self.group.members) >= self._awaited() and not self.absent()

    def _review(self, now: float) -> None:
        """The work that takes a look at every receiver, so is done on a timer."""
        interval = self._interval()
        self._review_at = now + min(max(0.01, interval / 4), 0.25)
        if self.terms.one_way:
            self._review_at = inf
            return
        for member in list(self.group.receiving.values()):
            self._review_member(member, interval, now)
        self.congestion.choose_leader(self.group.active)
        self.schedule.tidy()
        if self.phase is Phase.GATHERING:
            self._consider_starting(now)
        if self.phase is not Phase.SENDING:
            return
        if self._floor and self.settings.min_rate:
            reason = f"too slow: below the floor of {format_rate(8 * self.settings.min_rate)}"
            leader = self.congestion.leader
            for member in self._floor.too_slow(self.group.active, leader, self._log.sent, now):
                self.group.end(member, Outcome.DROPPED, reason, now)
        awaiting = self.settings.wait is None and now < self.began + self.settings.timeout
        if not self.group.receiving and not (
            awaiting and self._awaited() != inf and not self._all_joined()
        ):
            self.close(None, now)

    def _review_member(self, member: Member, interval: float, now: float) -> None:
        timeout, silence = self.settings.timeout, now - member.heard_at
        if silence > _QUIET_AFTER + 6 * interval + 2 * member.path.round_trip:
            member.quiet = True
        if now - member.progress_at > min(1.0, timeout / 4) and not self.schedule.owes(member):
            member.progress_at = now
        reason = None
        if silence > timeout:
            reason = f"silent for {timeout:g} s"
        elif now - member.progress_at > timeout:
            reason = f"no progress for {timeout:g} s"
        elif member.report.base < self.schedule.kept_from:
            reason = "joined after the start of the stream had gone by"
        if reason:
            self.group.end(member, Outcome.DROPPED, reason, now)

    def _consider_starting(self, now: float) -> None:
        settings, members = self.settings, self.group.members
        if not members:
            if now - self.began > max(settings.timeout, settings.wait or 0):
                self.close(f"no receiver answered within {now - self.began:.0f} s", now)
            return
        if settings.wait is not None:
            start_at = self.began + settings.wait
        else:
            wait = _DEFAULT_WAIT_OPEN if self._awaited() == inf else _DEFAULT_WAIT_COUNTED
            start_at = min(member.joined_at for member in members) + min(wait, settings.timeout / 2)
        if now < start_at and not self._all_joined():
            return
        active = self.group.active
        doubtful = [member for member in active if member.report.largest < self.datagram_size]
        if any(now < member.joined_at + 3 * _OFFER_PERIOD for member in doubtful):
            return  # the next probes may show that the larger ones were only unlucky
        self.shrink(min((member.report.largest for member in doubtful), default=self.datagram_size))
        self.congestion.start(active, self._writer.sequence)
        self.phase, self._poll_at = Phase.SENDING, now
