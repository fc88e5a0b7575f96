"""One request at a server, from being accepted to its end.

    OPENING -> HASHING -> SENDING -> ENDED

HASHING is only for a client that compares several servers.
"""

from dataclasses import replace
from enum import Enum, auto
from functools import partial
from math import inf
from random import Random

from fountainnet._errors import TransferError, UsageError
from fountainnet.protocol.outbox import Lane, Outbox, Route, disk_patience
from fountainnet.protocol.sending.migration import Migration
from fountainnet.protocol.sending.sender import Phase, Sender
from fountainnet.protocol.sending.settings import SenderSettings
from fountainnet.protocol.sending.source import Library, ServedSource
from fountainnet.protocol.sending.transmitter import Outgoing
from fountainnet.protocol.wire import limits
from fountainnet.protocol.wire.blocks import packed_size
from fountainnet.protocol.wire.messages import INTERRUPTED, Request
from fountainnet.protocol.wire.packets import Control, Writer, symbol_room


class Stage(Enum):
    OPENING = auto()  # listing the files that it asked for
    HASHING = auto()
    SENDING = auto()
    ENDED = auto()


class Client:
    def __init__(
        self,
        request: Request,
        migration: Migration,
        library: Library,
        settings: SenderSettings,
        writer: Writer,
        random: Random,
        outbox: Outbox,
        now: float,
    ) -> None:
        self._migration, self.request, self._settings = migration, request, settings
        self._writer, self._random, self._outbox = writer, random, outbox
        self.stage = Stage.OPENING
        self.sender: Sender | None = None
        self.refusal: str | None = None  # why nothing could be offered
        self.began = self._asked_at = now
        self.wire_bytes = 0
        self._disk = Lane(outbox, self._refuse, disk_patience(settings.timeout))
        self._disk.ask(partial(self._open, library), self._opened)
        self._disk.review(now)

    @property
    def route(self) -> Route:
        return self._migration.route

    @property
    def deadline(self) -> float:
        if self.stage is Stage.ENDED:
            return -inf  # for the server to collect
        return self.sender.deadline if self.sender else self._disk.deadline

    def asks_again(self, now: float) -> None:
        self._asked_at = now

    def handle(self, packet: Control, route: Route, now: float) -> None:
        if self.sender:
            self.sender.follow(self._migration, packet, route, now)
            self.sender.handle(packet, route.peer, now)

    def advance(self, now: float) -> None:
        if self.sender:
            self._send(self.sender.transmit(now, self.route.socket.backlogged))
            if self.sender.phase is Phase.ENDED:
                self.stage = Stage.ENDED
        else:
            self._disk.review(now)

    def interrupt(self, now: float, error: str = INTERRUPTED) -> None:
        if self.sender:
            self.stage = Stage.ENDED
            self._send(self.sender.interrupt(now, error))
        elif self.stage is not Stage.ENDED:
            self._refuse(error, now)

    def _send(self, outgoing: list[Outgoing]) -> None:
        for batch, _ in outgoing:
            self._outbox.datagrams.append((batch, self.route))
            self.wire_bytes += len(batch.data)

    def _open(self, library: Library) -> tuple[ServedSource, int]:
        """A job. Returns the source and the datagram size."""
        request, (socket, peer) = self.request, self.route
        size = min(request.datagram_size, self._settings.datagram_size)
        size = min(size, socket.largest_datagram(peer))
        symbol_size = symbol_room(self._writer.envelope, size)
        if (
            size < limits.MIN_DATAGRAM
            or not 64 * symbol_size <= request.span <= limits.MAX_SPAN
            or packed_size(request.span) > limits.MAX_K * symbol_size
        ):
            raise TransferError(
                "the block size asked for does not suit the server's --datagram-size"
            )
        return library.open(request.names, request.span, self._disk.check_in), size

    def _opened(self, opened: tuple[ServedSource, int], now: float) -> None:
        source, size = opened
        self._settings = replace(self._settings, datagram_size=size)
        if self.request.compare:
            self.stage = Stage.HASHING
            self._disk.ask(source.content, partial(self._hashed, source))
        else:
            self._offer(source, None, now)

    def _hashed(self, source: ServedSource, content: bytes | None, now: float) -> None:
        if content:
            self._offer(source, content, now)
        elif now - self._asked_at > self._settings.timeout:
            self._refuse("the client went quiet", now)
        else:
            self._disk.ask(source.content, partial(self._hashed, source))

    def _offer(self, source: ServedSource, content: bytes | None, now: float) -> None:
        self._disk.close()
        try:
            self.sender = Sender(
                source, self._settings, self._writer, self._random, self._outbox, now, content
            )
            self.stage = Stage.SENDING
        except UsageError as error:
            self._refuse(str(error), now)

    def _refuse(self, reason: str, now: float) -> None:
        self._disk.close()
        self.stage, self.refusal = Stage.ENDED, reason
