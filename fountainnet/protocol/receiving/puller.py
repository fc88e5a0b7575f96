"""The end behind pull(): asks servers for files, and runs one Receiver on all that agree.

the pull:     CHOOSING -> RECEIVING -> ENDED
each server:  ASKING -> OFFERED -> JOINED, and back to ASKING if it falls silent; or LEFT_OUT
"""

from collections import Counter
from dataclasses import dataclass
from enum import Enum, auto
from math import inf
from random import Random
from typing import NamedTuple

from fountainnet._text import printable
from fountainnet.protocol.backoff import wait_after
from fountainnet.protocol.end import End
from fountainnet.protocol.outbox import HINT_AFTER, Finished, Notice, Route
from fountainnet.protocol.receiving.admission import check_offer
from fountainnet.protocol.receiving.feedback import refusal
from fountainnet.protocol.receiving.receiver import Receiver, Stage
from fountainnet.protocol.receiving.settings import ReceiverSettings
from fountainnet.protocol.receiving.storage import Output
from fountainnet.protocol.wire.blocks import usual_span
from fountainnet.protocol.wire.messages import INTERRUPTED, Close, Offer, Request, Retry, State
from fountainnet.protocol.wire.packets import Control, Packet, Writer, symbol_room
from fountainnet.protocol.wire.terms import Terms

_ASK_PERIOD = 0.2
_STRAGGLER_WAIT = 1.0  # seconds after the first offer, for other servers to be heard at all
_SILENT_AFTER = 2.0  # seconds, after which a server may have restarted


class Phase(Enum):
    CHOOSING = auto()  # asking, until it is clear what most servers hold
    RECEIVING = auto()
    ENDED = auto()


class Standing(Enum):
    ASKING = auto()
    OFFERED = auto()
    JOINED = auto()
    LEFT_OUT = auto()


class _Offered(NamedTuple):
    terms: Terms
    packet: Control
    when: float


@dataclass(eq=False)
class _Server:
    label: str
    route: Route
    writer: Writer  # for the session that is being asked for
    standing: Standing = Standing.ASKING
    offered: _Offered | None = None
    session: int | None = None  # the one that is part of the transfer
    reason: str = ""  # why it is left out
    token: bytes = b""
    heard_at: float = -inf
    asked_at: float = -inf
    preparing_at: float = -inf


class Wish(NamedTuple):
    """What to ask for, and of whom."""

    servers: dict[str, Route]  # by label
    names: tuple[bytes, ...]
    datagram_size: int
    span: int | None = None
    listing: bool = False


def _identity(terms: Terms) -> tuple[object, ...]:
    return terms.offer.content or terms.offer.manifest_hash, terms.layout, terms.one_way


class Puller(End):
    def __init__(
        self,
        wish: Wish,
        output: Output,
        settings: ReceiverSettings,
        secret: bytes | None,
        entropy: Random,
        now: float,
    ) -> None:
        super().__init__(secret, entropy)
        self._output, self._settings = output, settings
        self._servers = {
            route.socket: _Server(label, route, self._new_writer())
            for label, route in wish.servers.items()
        }
        span = wish.span or usual_span(symbol_room(self.envelope, wish.datagram_size))
        compare = len(wish.servers) > 1 and not wish.listing
        self._request = Request(b"", wish.names, wish.datagram_size, span, compare, wish.listing)
        self.phase = Phase.CHOOSING
        self.receivers: list[Receiver] = []  # one, once the content is chosen
        self.error: str | None = None  # why there was nothing to receive
        self._began = self._ask_at = now
        self._hint_at = now + HINT_AFTER

    @property
    def deadline(self) -> float:
        return inf if self.ended else min([self._ask_at, *(r.deadline for r in self.receivers)])

    @property
    def ended(self) -> bool:
        return self.phase is Phase.ENDED

    def advance(self, now: float) -> None:
        if now >= self._ask_at and not self.ended:
            self._ask_at = now + _ASK_PERIOD
            for server in self._servers.values():
                self._review(server, now)
            self._consider_offers(now)
            self._hint_at_silence(now)
        if self.phase is Phase.RECEIVING:
            (receiver,) = self.receivers
            if receiver.stage is Stage.QUEUED:
                receiver.start(now)
            receiver.advance(now)
            if receiver.stage is Stage.ENDED:
                self.phase = Phase.ENDED
                self.outbox.events.append(Finished(receiver))

    def interrupt(self, now: float) -> None:
        if self.phase is Phase.CHOOSING:
            self.phase, self.error = Phase.ENDED, INTERRUPTED
        for receiver in self.receivers:
            receiver.interrupt(now)

    def _handle(self, packet: Packet, route: Route, now: float) -> None:
        server = self._servers[route.socket]
        if packet.session == server.session:
            server.heard_at = now
            self.receivers[0].handle(packet, route, now)
        elif isinstance(packet, Control) and packet.session == server.writer.session:
            self._hear_answer(server, packet, now)
            self._consider_offers(now)

    def _hear_answer(self, server: _Server, packet: Control, now: float) -> None:
        message = packet.message
        if isinstance(message, Retry):
            changed, server.token = message.token != server.token, message.token
            if message.preparing:
                server.preparing_at = now
            elif changed:
                self._ask(server)
        elif isinstance(message, Close) and server.standing is Standing.OFFERED:
            self._start_over(server, Standing.ASKING)  # it tired of waiting for the other servers
        elif isinstance(message, Close):
            self._leave_out(server, printable(message.error or "it closed the transfer"))
        elif isinstance(message, Offer) and server.standing is not Standing.OFFERED:
            if reason := server.reason or check_offer(message, self._settings):
                self._leave_out(server, reason, packet)
            else:
                server.standing = Standing.OFFERED
                server.offered = _Offered(Terms.of(message), packet, now)

    def _review(self, server: _Server, now: float) -> None:
        trouble = self.key_mismatch[server.route.socket].hopeless(server.route.peer)
        if trouble and server.session is None:
            self._leave_out(server, trouble)
        if server.standing in (Standing.ASKING, Standing.JOINED):
            silent = now - server.heard_at > _SILENT_AFTER
            server.standing = Standing.ASKING if silent else Standing.JOINED
            wait = wait_after(now - max(self._began, server.heard_at, server.preparing_at))
            due = silent and now - server.asked_at > wait - _ASK_PERIOD / 2
            if due and all(each.state is State.RECEIVING for each in self.receivers):
                server.asked_at = now
                self._ask(server)

    def _consider_offers(self, now: float) -> None:
        if self.phase is Phase.CHOOSING:
            if terms := self._choose(now):
                random, self.phase = self._new_random(), Phase.RECEIVING
                self.receivers.append(
                    Receiver(
                        terms, self._settings, self._output, random, self.reader, self.outbox, now
                    )
                )
            elif self._is_hopeless(now):
                self.phase, self.error = Phase.ENDED, self._explain()
        for server in self._servers.values() if self.phase is Phase.RECEIVING else ():
            if server.offered:
                self._join(server, server.offered, now)

    def _choose(self, now: float) -> Terms | None:
        """The content that most servers hold; in a tie, that of the first listed."""
        offers = [server.offered for server in self._servers.values() if server.offered]
        if not offers:
            return None
        ((identity, votes),) = Counter(_identity(each.terms) for each in offers).most_common(1)
        undecided = [each for each in self._servers.values() if each.standing is Standing.ASKING]
        if now - min(each.when for each in offers) > _STRAGGLER_WAIT:
            undecided = [each for each in undecided if now - each.preparing_at < _SILENT_AFTER]
        if undecided and 2 * votes <= len(offers) + len(undecided):
            return None
        return next(each.terms for each in offers if _identity(each.terms) == identity)

    def _is_hopeless(self, now: float) -> bool:
        standings = {server.standing for server in self._servers.values()}
        alive_at = max(self._began, *(server.preparing_at for server in self._servers.values()))
        timed_out = now - alive_at > self._settings.timeout and Standing.OFFERED not in standings
        return timed_out or standings == {Standing.LEFT_OUT}

    def _explain(self) -> str:
        silence = f"no answer in {self._settings.timeout:g} s: is `fnet serve` running there?"
        return "; ".join(f"{s.label}: {s.reason or silence}" for s in self._servers.values())

    def _join(self, server: _Server, offered: _Offered, now: float) -> None:
        (receiver,), (terms, packet, when) = self.receivers, offered
        if _identity(terms) != _identity(receiver.terms):
            self._leave_out(server, "it holds different content", packet)
            return
        writer = Writer(self._new_envelope(), packet.session)
        receiver.feedback.connect(terms, writer, server.route, now, replaces=server.session)
        receiver.handle(packet, server.route, when)
        server.session, server.heard_at = packet.session, now
        self._start_over(server, Standing.JOINED)

    def _ask(self, server: _Server) -> None:
        self._send(server.writer.control(self._request._replace(token=server.token)), server.route)

    def _start_over(self, server: _Server, standing: Standing) -> None:
        """Whatever is asked of it from now on is a new session."""
        server.standing, server.offered, server.writer = standing, None, self._new_writer()

    def _leave_out(self, server: _Server, reason: str, offer: Control | None = None) -> None:
        if server.standing is not Standing.LEFT_OUT:
            server.standing, server.offered, server.reason = Standing.LEFT_OUT, None, reason
            if len(self._servers) > 1:
                self.outbox.events.append(Notice(f"leaving out {server.label}: {reason}"))
        if offer:
            self._send(refusal(server.writer, self._settings, reason, offer), server.route)

    def _hint_at_silence(self, now: float) -> None:
        if now < self._hint_at or self.ended:
            return
        self._hint_at = inf
        for server in self._servers.values():
            if server.standing is Standing.ASKING and not server.token:
                hint = f"no answer yet from {server.label}: is `fnet serve` running there?"
                self.outbox.events.append(Notice(hint, hint=True))

    def _new_writer(self) -> Writer:
        return Writer(self.envelope, self._entropy.getrandbits(64))
