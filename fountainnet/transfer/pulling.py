"""pull(): ask one server, or several at once, for files."""

import asyncio
import logging
import os
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack, suppress

from fountainnet._errors import TransferError, UsageError
from fountainnet._text import printable
from fountainnet.net.addresses import Peer, resolve
from fountainnet.net.interfaces import choose_interface
from fountainnet.net.sockets import open_towards, usual_datagram
from fountainnet.protocol.receiving.receiver import refusal
from fountainnet.protocol.wire.blocks import usual_span
from fountainnet.protocol.wire.limits import MAX_SERVERS
from fountainnet.protocol.wire.messages import Close, Offer, Request, Retry, State
from fountainnet.protocol.wire.packets import Control, Packet, Writer, symbol_room
from fountainnet.protocol.wire.terms import Terms
from fountainnet.transfer.inbox import Inbox, Output
from fountainnet.transfer.intake import Intake
from fountainnet.transfer.options import ReceiveOptions
from fountainnet.transfer.port import Port
from fountainnet.transfer.results import ProgressCallback, ReceiveError, ReceiveResult

log = logging.getLogger("fountainnet")
_ASK_PERIOD = 0.2
_STRAGGLER_WAIT = 1.0  # seconds after the first offer, for other servers to be heard at all
_ASK_AGAIN_AFTER = 2.0  # seconds of silence, after which a server may have restarted
_MAX_NAME_BYTES = 1100  # so that a request fits one datagram


class _Server:
    def __init__(self, label: str, peer: Peer, puller: "_Puller") -> None:
        options = puller.inbox.options
        self.label, self.peer, self._puller = label, peer, puller
        interface = choose_interface(options.interface, peer)
        self.datagram_size = options.datagram_size or usual_datagram(peer, interface)
        sock = open_towards(peer, interface, buffer=options.socket_buffer)
        self.port = Port(sock, options.key, self._hear, options.offload, deep=True)
        self.joined: int | None = None  # the session that is part of the transfer
        self.error: str | None = None  # why it is left out
        self.heard_at = self.preparing_at = float("-inf")
        self._token = b""
        self.start_over()

    def start_over(self) -> None:
        self.writer = Writer(self.port.envelope, int.from_bytes(os.urandom(8)))
        self.offer: tuple[Terms, Control, float] | None = None

    def ask(self) -> None:
        request = self._puller.request._replace(token=self._token)
        self.port.send(self.writer.control(request), self.peer)

    def leave_out(self, reason: str) -> None:
        if self.error is None and len(self._puller.servers) > 1:
            log.warning("leaving out %s: %s", self.label, reason)
        self.error, self.offer = self.error or reason, None
        self.port.send(refusal(self.writer, self._puller.inbox.settings, reason), self.peer)

    def _hear(self, packet: Packet, peer: Peer, now: float) -> None:
        intake = self._puller.intake
        if intake and packet.session == self.joined:
            self.heard_at = now
            intake.handle(packet, now)
        elif isinstance(packet, Control) and packet.session == self.writer.session:
            self._hear_answer(packet, now)
            self._puller.consider()

    def _hear_answer(self, packet: Control, now: float) -> None:
        message = packet.message
        if isinstance(message, Retry):
            changed, self._token = message.token != self._token, message.token
            if message.preparing:
                self.preparing_at = now
            elif changed:
                self.ask()
        elif isinstance(message, Close) and self.offer:
            self.start_over()  # it tired of waiting for the other servers
        elif isinstance(message, Close):
            self.leave_out(printable(message.error or "it closed the transfer"))
        elif isinstance(message, Offer) and self.error:
            self.leave_out(self.error)
        elif isinstance(message, Offer) and self.offer is None:
            try:
                self.offer = self._puller.inbox.terms_of(message), packet, now
            except TransferError as error:
                self.leave_out(str(error))


def _identity(terms: Terms) -> tuple[object, ...]:
    return terms.offer.content or terms.offer.manifest_hash, terms.layout, terms.one_way


class _Puller:
    def __init__(self, inbox: Inbox) -> None:
        self.inbox = inbox
        self.servers: list[_Server] = []
        self.request = Request(b"", (), 0, 0, False)
        self.intake: Intake | None = None
        self.chosen = asyncio.Event()

    async def keep_asking(self) -> None:
        while True:
            now = time.monotonic()
            for server in self.servers:
                if server.port.key_is_hopeless and server.joined is None:
                    server.leave_out(server.port.key_trouble or "")
                wanted = self.intake is None or self.intake.receiver.state == State.RECEIVING
                silent = now - server.heard_at > _ASK_AGAIN_AFTER
                if wanted and silent and not server.error and not server.offer:
                    server.ask()
            self.consider()
            await asyncio.sleep(_ASK_PERIOD)

    def consider(self) -> None:
        if self.intake is None and (terms := self._choose()):
            self.intake = Intake(terms, self.inbox)
        if self.intake or all(server.error for server in self.servers):
            self.chosen.set()
        for server in self.servers:
            if self.intake and server.offer:
                self._join(self.intake, server, *server.offer)

    def _choose(self) -> Terms | None:
        """The content that most servers hold; in a tie, that of the first listed."""
        now = time.monotonic()
        offers = [server.offer for server in self.servers if server.offer]
        if not offers:
            return None
        ((identity, votes),) = Counter(_identity(terms) for terms, _, _ in offers).most_common(1)
        undecided = [server for server in self.servers if not server.offer and not server.error]
        if now - min(when for _, _, when in offers) > _STRAGGLER_WAIT:
            undecided = [server for server in undecided if now - server.preparing_at < 2]
        if undecided and 2 * votes <= len(offers) + len(undecided):
            return None
        return next(terms for terms, _, _ in offers if _identity(terms) == identity)

    def _join(
        self, intake: Intake, server: _Server, terms: Terms, offer: Control, when: float
    ) -> None:
        if _identity(terms) != _identity(intake.receiver.terms):
            server.leave_out("it holds different content")
            return
        now = time.monotonic()
        intake.connect(terms, offer.session, server.port, server.peer, now)
        if server.joined is not None:
            del intake.receiver.links[server.joined]
        intake.handle(offer, when)
        server.joined, server.heard_at = offer.session, now
        server.start_over()

    async def wait_for_offer(self) -> Intake:
        began, timeout = time.monotonic(), self.inbox.settings.timeout
        while not self.chosen.is_set():
            alive_at = max(began, *(server.preparing_at for server in self.servers))
            if time.monotonic() - alive_at > timeout and not any(s.offer for s in self.servers):
                break
            with suppress(TimeoutError):
                await asyncio.wait_for(self.chosen.wait(), _ASK_PERIOD)
        if self.intake is None:
            silence = f"no answer in {timeout:g} s: is `fnet serve` running there?"
            raise TransferError("; ".join(f"{s.label}: {s.error or silence}" for s in self.servers))
        return self.intake


async def pull(
    servers: str | Sequence[str],
    out: Output = ".",
    options: ReceiveOptions | None = None,
    *,
    names: Sequence[str] = (),
    progress: ProgressCallback | None = None,
) -> ReceiveResult:
    """Fetch everything that the servers offer, or these names, drawing on all of them at once.

    Raises TransferError if no server offers them, and ReceiveError if the transfer fails.
    """
    labels = list(dict.fromkeys([servers] if isinstance(servers, str) else servers))
    asked = tuple(map(os.fsencode, [names] if isinstance(names, str) else names))
    if not 0 < len(labels) <= MAX_SERVERS:
        raise UsageError(f"give 1 to {MAX_SERVERS} servers")
    if (
        not all(0 < len(name) <= 1024 for name in asked)
        or sum(len(n) + 3 for n in asked) > _MAX_NAME_BYTES
    ):
        raise UsageError(
            "the names must fit about 1,000 bytes, and none be empty: ask for their folder"
        )
    puller = _Puller(Inbox(out, options or ReceiveOptions(), progress))
    with ExitStack() as stack:
        peers = await asyncio.gather(*map(resolve, labels), return_exceptions=True)
        for label, peer in zip(labels, peers, strict=True):
            try:
                if isinstance(peer, BaseException):
                    raise peer
                if peer.is_group:
                    raise UsageError(f"{label} is a group: use --listen for that")
                puller.servers.append(_Server(label, peer, puller))
                stack.callback(puller.servers[-1].port.close)
            except TransferError as error:
                if label == labels[-1] and not puller.servers:
                    raise
                log.warning("leaving out %s: %s", label, error)
        size = min(server.datagram_size for server in puller.servers)
        span = usual_span(symbol_room(puller.servers[0].port.envelope, size))
        puller.request = Request(b"", asked, size, span, len(puller.servers) > 1)
        stack.callback(asyncio.create_task(puller.keep_asking()).cancel)
        result = await (await puller.wait_for_offer()).run()
    if result.error:
        raise ReceiveError(result)
    return result
