"""The end behind serve(): checks requests, runs a Client for each, and shares the rate among them.

A request counts only once it carries a token, which proves that its address can hear us.
"""

import hmac
from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from random import Random

from fountainnet.protocol.end import End
from fountainnet.protocol.outbox import Finished, Notice, Route
from fountainnet.protocol.recent import Recent
from fountainnet.protocol.sending.client import Client, Stage
from fountainnet.protocol.sending.migration import Migration
from fountainnet.protocol.sending.sender import Sender
from fountainnet.protocol.sending.settings import SenderSettings
from fountainnet.protocol.sending.source import Library
from fountainnet.protocol.wire.batch import Address
from fountainnet.protocol.wire.messages import Close, Message, Request, Retry, clip
from fountainnet.protocol.wire.packets import Control, Packet, Writer

_TOKEN_PERIOD = 60  # seconds; a token is good for one to two of these
_SHARING_PERIOD = 0.05


@dataclass(frozen=True)
class ServerSettings:
    each: SenderSettings  # its rate is for all clients together
    max_clients: int = 32
    allows: Callable[[str], bool] = bool  # by host


class Server(End):
    def __init__(
        self, library: Library, settings: ServerSettings, secret: bytes | None, entropy: Random
    ) -> None:
        super().__init__(secret, entropy)
        self._library, self._settings = library, settings
        self._token_key = entropy.randbytes(32)
        self._clients: dict[int, Client] = {}
        self._over: Recent[int, str | None] = Recent()  # with the reason, if it was refused
        self._served_last: Client | None = None
        self._share_at = -inf
        self._interrupted = False

    @property
    def deadline(self) -> float:
        return min((client.deadline for client in self._clients.values()), default=inf)

    @property
    def ended(self) -> bool:
        return self._interrupted

    @property
    def punctual(self) -> bool:
        return any(sender.punctual for sender in self.senders)

    @property
    def senders(self) -> list[Sender]:
        return [client.sender for client in self._clients.values() if client.sender]

    def advance(self, now: float) -> None:
        """Only the client that has waited longest, so that a turn's work is bounded."""
        session = min(self._clients, key=lambda each: self._clients[each].deadline, default=None)
        if session is None or (client := self._clients[session]).deadline > now:
            return
        if now >= self._share_at or not client.wire_bytes:
            self._share_rate(now)
        try:
            client.advance(now)
        except Exception as bug:
            client.interrupt(now, self.outbox.confess(bug))
        self._served_last = client
        if client.stage is Stage.ENDED:
            self._retire(session)

    def interrupt(self, now: float) -> None:
        self._interrupted = True
        for session, client in list(self._clients.items()):
            client.interrupt(now)
            self._retire(session)

    def delivered(self, began: float, now: float) -> None:
        if self._served_last and self._served_last.sender:
            self._served_last.sender.delivered(began, now)

    def too_large(self, route: Route, largest: int) -> None:
        for client in self._clients.values():
            if client.sender and client.route.same_peer(route):
                client.sender.shrink(largest)

    def _handle(self, packet: Packet, route: Route, now: float) -> None:
        if not isinstance(packet, Control) or self._interrupted:
            return
        if isinstance(packet.message, Request):
            if answer := self._answer(packet.session, packet.message, route, now):
                self._send(Writer(self.envelope, packet.session).control(answer), route)
        elif (client := self._clients.get(packet.session)) and self._settings.allows(route.peer[0]):
            try:
                client.handle(packet, route, now)
            except Exception as bug:
                client.interrupt(now, self.outbox.confess(bug))

    def _retire(self, session: int) -> None:
        client = self._clients.pop(session)
        self._over[session], self._served_last = client.refusal, None
        if client.request.listing and client.sender and not client.sender.error:
            self.outbox.events.append(Notice(f"listed for {client.route.peer}", hint=True))
        else:
            self.outbox.events.append(Finished(client))

    def _answer(self, session: int, request: Request, route: Route, now: float) -> Message | None:
        period = int(now // _TOKEN_PERIOD)
        tokens = self._token(route.peer, period), self._token(route.peer, period - 1)
        if not any(hmac.compare_digest(request.token, token) for token in tokens):
            return Retry(tokens[0])  # under three times the size of the smallest request
        if client := self._clients.get(session):
            client.asks_again(now)
            return None if client.sender else Retry(tokens[0], preparing=True)
        if session not in self._over:
            self._admit(session, request, route, now)
        reason = self._over.get(session)
        return Close(clip(reason)) if reason else None

    def _token(self, peer: Address, period: int) -> bytes:
        return hmac.digest(self._token_key, f"{peer} {period}".encode(), "sha256")[:16]

    def _admit(self, session: int, request: Request, route: Route, now: float) -> None:
        if not self._settings.allows(route.peer[0]):
            reason = "this address is not among those that --allow lets in"
        elif len(self._clients) >= self._settings.max_clients:
            reason = "the server has all the clients that it takes: try again later"
        else:
            writer, random = Writer(self._new_envelope(), session), self._new_random()
            migration, settings = Migration(route, self._entropy), self._settings.each
            self._clients[session] = Client(
                request, migration, self._library, settings, writer, random, self.outbox, now
            )
            return
        self._over[session] = reason
        self.outbox.events.append(Notice(f"refused {route.peer}: {reason}", refused=route.peer))

    def _share_rate(self, now: float) -> None:
        """Equal shares, with what a slow client cannot use going to the others."""
        self._share_at = now + _SHARING_PERIOD
        left = self._settings.each.rate
        if left is None:
            return
        senders = sorted(self.senders, key=_appetite)
        for position, sender in enumerate(senders):
            share = min(_appetite(sender), left / (len(senders) - position))
            sender.limit_rate(share)
            left -= share


def _appetite(sender: Sender) -> float:
    quiet = sender.group.receiving and not sender.group.active
    return sender.datagram_size * 10 if quiet else 1.25 * sender.congestion.rate
