"""One transfer at its sending end. Unicast is a group of one; one-way, a group that says nothing.

    GATHERING -> SENDING (<-> PROBING) -> CLOSING -> ENDED

This file has the phases and the order of work. Each mechanism that they use has a file beside it.
"""

from enum import Enum, auto
from functools import partial
from math import ceil, inf
from random import Random

from fountainnet._text import printable
from fountainnet.protocol.congestion.controller import RateController
from fountainnet.protocol.outbox import HINT_AFTER, Lane, Notice, Outbox, Route, disk_patience
from fountainnet.protocol.sending.dropping import review_member, review_release
from fountainnet.protocol.sending.forms import Forms, forms_for
from fountainnet.protocol.sending.gathering import Gathering
from fountainnet.protocol.sending.group import Group
from fountainnet.protocol.sending.member import Member, Outcome
from fountainnet.protocol.sending.migration import Migration
from fountainnet.protocol.sending.min_rate import MinRate
from fountainnet.protocol.sending.mtu import MtuSearch
from fountainnet.protocol.sending.schedules import schedule_for
from fountainnet.protocol.sending.settings import SenderSettings
from fountainnet.protocol.sending.signalling import Closes, Offers, Polls
from fountainnet.protocol.sending.source import Loaded, Order, Source, make_terms
from fountainnet.protocol.sending.transmitter import Outgoing, Transmitter
from fountainnet.protocol.wire.batch import Address
from fountainnet.protocol.wire.messages import INTERRUPTED, Report, State
from fountainnet.protocol.wire.packets import Control, Writer

UNANSWERED = "no receiver answered"
_JUST_DROPPED = 1.0  # seconds: such a receiver may not have heard why


class Phase(Enum):
    GATHERING = auto()  # offering, until the receivers have joined and the MTU is known
    SENDING = auto()
    PROBING = auto()  # a receiver makes no progress: does its path still carry our datagrams?
    CLOSING = auto()  # repeating that nothing more will come
    ENDED = auto()


class Sender:
    def __init__(
        self,
        source: Source,
        settings: SenderSettings,
        writer: Writer,
        random: Random,
        outbox: Outbox,
        now: float,
        content: bytes | None = None,
    ) -> None:
        self.source, self.settings, self._random = source, settings, random
        self.phase = Phase.SENDING if settings.one_way else Phase.GATHERING
        self.error: str | None = None
        self.began = now
        self.covered = 0.0  # blocks' worth of a one-way transfer sent so far
        self._mtu = MtuSearch(settings.datagram_size, writer.envelope, source.layout.span)
        self.terms = make_terms(source, settings, self._mtu.symbol_room, content)
        self.group = Group()
        self.congestion = RateController[Member](settings.rate, self._mtu.size, settings.timeout)
        self.gathering = Gathering(self.group, settings, now)
        self._schedule = schedule_for(self.terms, self.group, settings)
        self._min_rate = MinRate(settings.min_rate, self.group) if settings.min_rate else None
        self._out = Transmitter(writer, self.congestion, self._mtu, now)
        self._offers = Offers(
            self.terms, self.group, self.congestion, self._out, settings.timeout, now
        )
        self._polls = Polls(self.group, self.congestion, self._out, settings.timeout)
        self._closes = Closes(self.terms, self._out)
        self._outbox, self._disk = outbox, Lane(outbox, self.close, disk_patience(settings.timeout))
        self._hinted: dict[Member, float] = {}
        self._review_at = inf if settings.one_way else now
        self._turn_at = self._fed_at = now
        self._idle_since: float | None = now

    @property
    def datagram_size(self) -> int:
        return self._mtu.size

    @property
    def rate(self) -> float:
        return self._out.rate

    @property
    def deadline(self) -> float:
        """When to call transmit() next."""
        if self.phase is Phase.ENDED:
            return inf
        if self.phase is Phase.CLOSING:
            return self._closes.due
        paced = self._out.ready_at if self._idle_since is None else inf
        polled = inf if self.phase is Phase.PROBING else self._polls.due
        return min(self._fed_at, paced, polled, self._offers.due, self._review_at)

    @property
    def punctual(self) -> bool:
        return self._out.punctual

    @property
    def is_holding(self) -> bool:
        return self._schedule.is_holding

    @property
    def failure(self) -> Exception | None:
        """What reading the source raised."""
        return self._disk.failure

    def absent(self) -> list[str]:
        return self.gathering.absent()

    def limit_rate(self, share: float) -> None:
        self._out.limit = share

    def shrink(self, datagram_size: int) -> None:
        """The path has turned out to carry no more than this."""
        if datagram_size < self._mtu.least:
            self.close(
                f"the path carries datagrams of only {datagram_size} bytes: give that as"
                " --datagram-size, and a smaller --block-size if one was set",
                self._turn_at,
            )
        elif self._mtu.shrink(datagram_size):
            self._schedule.resize(self._mtu.symbol_room)

    def follow(self, migration: Migration, packet: Control, route: Route, now: float) -> None:
        """For a report from a unicast receiver, which may have moved."""
        report = packet.message
        if not isinstance(report, Report) or not self._is_open or self.terms.one_way:
            return
        before = migration.route
        if challenge := migration.hear(report, route):
            self._polls.challenge(challenge, self._interval(), now)
            self._outbox.datagrams += [(batch, route) for batch, _ in self._out.take()]
        elif migration.route is not before and self.phase is not Phase.GATHERING:
            self._measure_afresh(now)

    def handle(self, packet: Control, address: Address, now: float) -> None:
        report = packet.message
        if not isinstance(report, Report) or self.terms.one_way or self.phase is Phase.ENDED:
            return
        self._fed_at = min(self._fed_at, now)
        leader = self.congestion.leader
        member = self.group.hear(report, packet.sequence, address, now)
        if member is None:
            if not self.group.receiving or (leader and leader.ended_at is not None):
                self._review_at = now
        else:
            sent = self._out.sequence
            sample = member.update(report, self._out.log, sent, now)
            if sample and not member.set_aside:
                self.congestion.observe(member, sample, len(self.group.receiving), sent, now)
            if self.phase is Phase.PROBING:
                self._mtu.hear(member)
            if not member.set_aside:
                self._schedule.hear(member)
            if self.phase is Phase.GATHERING and self.gathering.count_is_reached:
                self._review_at = now
        if self.group.owes_answers or self.congestion.leader is not leader:
            self._polls.answer_soon(now)

    def transmit(self, now: float, backlogged: bool = False) -> list[Outgoing]:
        """`backlogged` holds symbols back, while the socket has yet to take earlier ones."""
        self._fed_at = inf
        if self._is_open and now >= self._review_at:
            self._review(now)
        if self._is_open:
            self._send_messages(now)
            self._send_symbols(now, backlogged)
            self._load()
            self._disk.review(now)
        elif self.phase is Phase.CLOSING and now >= self._closes.due:
            self._send_close(now)
        return self._out.take()

    def delivered(self, began: float, now: float) -> None:
        self._out.log.finish_turn(began, now)

    def close(self, error: str | None, now: float) -> None:
        if not self._is_open:
            return
        self.phase, self.error = Phase.CLOSING, error
        self._disk.close()
        for member in list(self.group.receiving.values()):
            self.group.end(member, Outcome.FAILED, error, now)
        worst_loss = max((member.loss for member in self.group.members), default=0.0)
        self._closes.begin(error, worst_loss, now)

    def interrupt(self, now: float, error: str = INTERRUPTED) -> list[Outgoing]:
        """End at once, with all the closes together."""
        self.close(error, now)
        while self.phase is Phase.CLOSING:
            self._send_close(now)
        return self._out.take()

    @property
    def _is_open(self) -> bool:
        return self.phase in (Phase.GATHERING, Phase.SENDING, Phase.PROBING)

    def _interval(self) -> float:
        """How often each receiver should report."""
        likely = self.gathering.likely_size if self.phase is Phase.GATHERING else 0
        return self.congestion.interval(max(len(self.group.receiving), likely))

    def _load(self) -> None:
        if self.phase is not Phase.SENDING or self._disk.busy:
            return
        if numbers := self._schedule.to_load():
            schedule = self._schedule
            forms = forms_for(self.terms, self.settings, self.group.active, schedule.repairing)
            room, folds = self._mtu.symbol_room, schedule.take_folds()
            order = Order(schedule.kept_from, *forms, room, self.rate, folds)
            load = partial(self.source.load, numbers, order)
            self._disk.ask(load, partial(self._loaded, numbers))

    def _loaded(self, numbers: list[int], blocks: list[Loaded | None], now: float) -> None:
        for number, loaded in zip(numbers, blocks, strict=False):
            if loaded is None:
                self._schedule.source_paused()
            else:
                forms = Forms(number, loaded, self.terms.recipe, self._mtu.symbol_room)
                self._schedule.supply(forms)
        self._fed_at = min(self._fed_at, now)
        self._load()

    def _send_messages(self, now: float) -> None:
        if self.phase is Phase.PROBING:
            if now >= self._offers.due:
                self._polls.send(self._interval(), None, now)
                self._offers.probe(self._mtu.probe_sizes(), self._interval(), now)
            return
        if self.phase is Phase.GATHERING:
            if sizes := self._mtu.first_probes(self.group.active, self._out.sequence, now):
                self._offers.say(sizes, self._interval(), now)
            if now >= self._offers.due:
                self._offers.invite(self._interval(), now)
        elif now >= self._offers.due:
            self._offers.repeat(self._interval(), now)
        if now >= self._polls.due:
            self._polls.send(self._interval(), self._idle_since, now)

    def _send_close(self, now: float) -> None:
        if self.group.remind_dropped(since=now - _JUST_DROPPED):
            self._polls.send(self._interval(), None, now)
        self._closes.send(now)
        if not self._closes.left:
            self.phase = Phase.ENDED

    def _send_symbols(self, now: float, backlogged: bool) -> None:
        room = inf if self.terms.one_way else self.congestion.room(self._out.log.sent)
        unconfirmed = room <= 0
        if self._idle_since is not None:
            self._note_idle(now - self._turn_at, unconfirmed)
        self._turn_at, before = now, self._out.sequence
        allowed, work = self._out.allowance(now, backlogged), None
        allowed = ceil(min(allowed, room / self._mtu.size))
        while self.phase is Phase.SENDING and not unconfirmed:
            work = self._schedule.next_slice(now)
            if work is None or allowed <= 0:
                break
            block, most = work
            sent = self._out.write(block, min(most, allowed), self._random, now)
            self.covered += block.worth * sent / block.target
            allowed -= sent
        if work:
            self._idle_since = None
            self._polls.call_off_follow_up()
        elif self._idle_since is None or self._out.sequence > before:
            self._idle_since = now
            self._polls.follow_up(now, reading=self._disk.busy)
        if self._schedule.finished:
            self.close(None, now)

    def _note_idle(self, seconds: float, unconfirmed: bool) -> None:
        if not unconfirmed:
            self._out.log.idle += seconds
        if self._min_rate:
            blocker = self.congestion.leader if unconfirmed else self._schedule.blocker
            self._min_rate.note_idle(seconds, blocker)

    def _review(self, now: float) -> None:
        """The work that takes a look at every receiver, so is done on a timer."""
        interval, timeout = self._interval(), self.settings.timeout
        self._review_at = now + min(max(0.01, interval / 4), 0.25)
        busy = disk_patience(timeout, self.source.size)
        for member in list(self.group.receiving.values()):
            reason = review_member(member, self._schedule, interval, timeout, busy, now)
            if reason := reason or review_release(member, self.source):
                self.group.end(member, Outcome.DROPPED, reason, now)
            elif member.quiet:
                self._hint_at_silence(member, now)
        self.congestion.choose_leader(self.group.active)
        receiving = self.group.receiving.values()
        self._out.ecn = bool(receiving) and all(member.takes_ecn for member in receiving)
        self._schedule.tidy()
        if self.phase is Phase.GATHERING:
            self._consider_starting(now)
        if self.phase is Phase.PROBING:
            self._consider_resuming(now)
        elif self.phase is Phase.SENDING:
            self.congestion.note_pace(min((each.pace for each in self.group.active), default=0))
            self._drop_the_slow(now)
            self._consider_probing(interval, now)
            if not self.group.receiving and not self.gathering.awaits_latecomers(now):
                self.close(None, now)

    def _consider_starting(self, now: float) -> None:
        if self.gathering.is_hopeless(now):
            self.close(f"{UNANSWERED} within {now - self.began:.0f} s", now)
        elif self.gathering.may_start(now):
            active = self.group.active
            if (size := self._mtu.carried_to(active)) is not None:
                self.shrink(size)
                self.congestion.start(active, self._mtu.size)
                self.phase = Phase.SENDING
                self._polls.hasten(now)

    def _consider_probing(self, interval: float, now: float) -> None:
        patience = 1 + 3 * interval + 8 * self._mtu.size / self.rate
        for member in self.group.active if self._mtu.can_step_down else ():
            # Each false alarm makes the next wait twice as long.
            stalled, doubted = now - member.progress_at, member.doubted_at - member.progress_at
            unheard = 3 * interval * member.path.missed_reports
            overdue = stalled > max(patience + 4 * member.path.round_trip + unheard, 2 * doubted)
            reached = member.reached_at > member.progress_at + stalled / 2
            if overdue and reached and member.report.state == State.RECEIVING:
                member.doubted_at, self._offers.due, self.phase = now, now, Phase.PROBING
                self.congestion.pause()
                member.path.takes_ecn = False  # that too may be what a new route drops
                longest = min(max(3.0, 12 * interval), self.settings.timeout / 4)
                self._mtu.suspect(member, self._out.sequence, now + longest)
                return

    def _consider_resuming(self, now: float) -> None:
        size = self._mtu.carried_now(now)
        if size is None:
            return
        if size < self._mtu.size:
            self._outbox.events.append(
                Notice(f"the path has narrowed to datagrams of {size} bytes")
            )
            self.shrink(size)
            self._measure_afresh(now)
        self.congestion.resume(self._out.sequence)
        self.phase = Phase.SENDING

    def _measure_afresh(self, now: float) -> None:
        """The path has changed, and what passed for loss was not."""
        self.congestion.start(self.group.active, self._mtu.size)
        for member in self.group.receiving.values():
            member.forget_path()
            member.progress_at = now

    def _drop_the_slow(self, now: float) -> None:
        if self._min_rate is None:
            return
        floor = self._min_rate.floor
        finding = self._min_rate.review(self.congestion.leader, self.rate, self._out.log.sent, now)
        for member in finding.too_slow:
            self.group.end(member, Outcome.DROPPED, f"too slow: below {floor}", now)
        if finding.blameless:
            kept = f"the whole group is below {floor}, so dropping a receiver would not help"
            self._outbox.events.append(Notice(kept))

    def _hint_at_silence(self, member: Member, now: float) -> None:
        if now - member.reached_at > HINT_AFTER and self._hinted.get(member) != member.reached_at:
            self._hinted[member] = member.reached_at
            who, timeout = f"{printable(member.name)} ({member.address})", self.settings.timeout
            hint = f"lost touch with {who}: waiting up to {timeout:g} s for it"
            self._outbox.events.append(Notice(hint, hint=True))
