"""serve(): offer files to the clients that ask."""

import asyncio
import hmac
import logging
import os
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from math import inf
from random import Random

from fountainnet._errors import FountainError, TransferError, UsageError
from fountainnet.codes.catalog import load_code
from fountainnet.files.scan import PathLike, find_roots, scan, select_roots
from fountainnet.files.source import TreeSource
from fountainnet.net.addresses import AddressFilter, Peer, resolve
from fountainnet.net.interfaces import choose_interface
from fountainnet.net.sockets import largest_datagram, open_listener
from fountainnet.protocol.recent import Recent
from fountainnet.protocol.sending.member import Outcome
from fountainnet.protocol.sending.sender import Outgoing, Sender, SenderSettings
from fountainnet.protocol.wire import limits
from fountainnet.protocol.wire.blocks import packed_size
from fountainnet.protocol.wire.messages import Close, Message, Request, Retry, clip
from fountainnet.protocol.wire.packets import Control, Packet, Writer, symbol_room
from fountainnet.transfer.disk_thread import DiskThread
from fountainnet.transfer.options import DEFAULT_TIMEOUT, ServeOptions, allows_plain
from fountainnet.transfer.port import Port, new_envelope, require_key
from fountainnet.transfer.results import ProgressCallback, SendResult
from fountainnet.transfer.transmission import Transmission, make_terms

log = logging.getLogger("fountainnet")
_TOKEN_PERIOD = 60  # seconds; a token is good for one to two of these


class _Client:
    """One request, from being accepted to its end. It is the route of its own transmission."""

    def __init__(self, server: "_Server", session: int, peer: Peer) -> None:
        self._server, self.session, self.peer = server, session, peer
        self.transmission: Transmission | None = None
        self.asked_at = time.monotonic()
        self.wire_bytes = 0

    @property
    def backlogged(self) -> bool:
        return self._server.port.backlogged

    def deliver(self, outgoing: list[Outgoing]) -> None:
        port = self._server.port
        for batch, _ in outgoing:
            port.send(batch, self.peer)
            self.wire_bytes += len(batch.data)
        if port.too_large and self.transmission:
            port.too_large = False
            with suppress(TransferError):
                self.transmission.sender.shrink(largest_datagram(self.peer))

    def review(self, sender: Sender) -> None:
        self._server.share_rate()


class _Server:
    def __init__(
        self,
        paths: Sequence[PathLike],
        place: Peer,
        options: ServeOptions,
        progress: ProgressCallback | None,
    ) -> None:
        self._paths, self._options, self._progress = paths, options, progress
        self._code = load_code(options.code, options.tournament)
        self._allowed = AddressFilter(options.allow)
        self._timeout = options.timeout or DEFAULT_TIMEOUT
        self._secret = os.urandom(32)
        self._clients: dict[int, _Client] = {}
        self._over: Recent[int, str | None] = Recent()
        self._digests: Recent[bytes, bytes] = Recent()
        self._shared_at = -inf
        self.accepting = True
        self.tasks: set[asyncio.Task[SendResult]] = set()
        self.finished: asyncio.Queue[asyncio.Task[SendResult]] = asyncio.Queue()
        sock = open_listener(place, choose_interface(options.interface, place))
        self.port = Port(sock, options.key, self._hear, options.offload)

    def share_rate(self, at_once: bool = False) -> None:
        """Equal shares, with what a slow client cannot use going to the others."""
        now = time.monotonic()
        if not self._options.rate or (now - self._shared_at < 0.05 and not at_once):
            return
        self._shared_at = now
        senders = [c.transmission.sender for c in self._clients.values() if c.transmission]

        def appetite(sender: Sender) -> float:
            quiet = sender.group.receiving and not sender.group.active
            return sender.datagram_size * 10 if quiet else 1.25 * sender.congestion.rate

        left = self._options.rate / 8
        for position, sender in enumerate(sorted(senders, key=appetite)):
            sender.limit = min(appetite(sender), left / (len(senders) - position))
            left -= sender.limit

    def _hear(self, packet: Packet, peer: Peer, now: float) -> None:
        if not isinstance(packet, Control) or not self.accepting:
            return
        client = self._clients.get(packet.session)
        if isinstance(packet.message, Request):
            if answer := self._answer(packet.session, packet.message, peer, now):
                self.port.send(Writer(self.port.envelope, packet.session).control(answer), peer)
        elif client and client.transmission and peer.host == client.peer.host:
            client.peer = peer  # a NAT may move the client to another port
            client.transmission.handle(packet, peer, now)

    def _token(self, peer: Peer, period: int) -> bytes:
        return hmac.digest(self._secret, f"{peer} {period}".encode(), "sha256")[:16]

    def _answer(self, session: int, request: Request, peer: Peer, now: float) -> Message | None:
        period = int(now // _TOKEN_PERIOD)
        tokens = self._token(peer, period), self._token(peer, period - 1)
        if not any(hmac.compare_digest(request.token, token) for token in tokens):
            return Retry(tokens[0])  # under three times the size of the smallest request
        if client := self._clients.get(session):
            client.asked_at = now
            return None if client.transmission else Retry(tokens[0], preparing=True)
        if session not in self._over:
            if not self._allowed.allows(peer):
                self._over[session] = "this address is not among those that --allow lets in"
            elif len(self._clients) >= self._options.max_clients:
                self._over[session] = (
                    "the server has all the clients that it takes: try again later"
                )
            else:
                client = self._clients[session] = _Client(self, session, peer)
                task = asyncio.create_task(self._serve(client, request))
                self.tasks.add(task)
                task.add_done_callback(self.tasks.discard)
                task.add_done_callback(self.finished.put_nowait)
                return None
            details = {"event": "refused", "details": {"peer": str(peer)}}
            log.warning("refused %s: %s", peer, self._over[session], extra=details)
        reason = self._over[session]
        return Close(clip(reason)) if reason else None

    async def _serve(self, client: _Client, request: Request) -> SendResult:
        worker, began, size, error = DiskThread(), time.monotonic(), 0, None
        try:
            transmission, size = await self._prepare(client, request, worker)
            client.transmission = transmission
            self.share_rate(at_once=True)
            await transmission.run(self._progress)
        except FountainError as failure:
            error = str(failure)
        finally:
            del self._clients[client.session]
            self._over[client.session] = error
            await worker.finish()
        statuses = client.transmission.statuses() if client.transmission else ()
        verified = any(status.outcome == Outcome.VERIFIED for status in statuses)
        if client.transmission and not verified:
            error = client.transmission.sender.error or statuses[0].error
        return SendResult(
            bytes=size,
            seconds=time.monotonic() - began,
            wire_bytes=client.wire_bytes,
            receivers=statuses,
            confirmed=verified,
            error=error and f"{client.peer}: {error}",
        )

    async def _prepare(
        self, client: _Client, request: Request, worker: DiskThread
    ) -> tuple[Transmission, int]:
        options, envelope = self._options, new_envelope(self._options.key)
        size = min(request.datagram_size, options.datagram_size or limits.MAX_DATAGRAM)
        size = min(size, largest_datagram(client.peer))
        symbol_size, span = symbol_room(envelope, size), request.span
        if (
            size < limits.MIN_DATAGRAM
            or not 64 * symbol_size <= span <= limits.MAX_SPAN
            or (packed_size(span) > limits.MAX_K * symbol_size)
        ):
            raise TransferError(
                "the block size asked for does not suit the server's --datagram-size"
            )

        def open_source() -> TreeSource:
            roots = select_roots(find_roots(self._paths), request.names)
            return TreeSource(scan(roots, worker.stop), span)

        source = await worker.run(open_source)
        content = await self._content(source, client, worker) if request.compare else None
        settings = SenderSettings(
            datagram_size=size,
            rate=options.rate and options.rate / 8,
            timeout=self._timeout,
            plain=allows_plain(options),
            memory=options.memory,
        )
        terms = make_terms(source, self._code, symbol_size, content=content)
        sender = Sender(
            terms, Writer(envelope, client.session), settings, Random(), time.monotonic()
        )
        return Transmission(sender, source, worker, client), source.size

    async def _content(self, source: TreeSource, client: _Client, worker: DiskThread) -> bytes:
        """Reads every file, the first time that they are asked for and after any change."""
        identity = source.identity
        while not (digest := self._digests.get(identity) or await worker.run(source.digest)):
            if time.monotonic() - client.asked_at > self._timeout:
                raise TransferError("the client went quiet")
        self._digests[identity] = digest
        source.assume_digest(digest)
        return await worker.run(source.content, digest)


async def serve(
    paths: PathLike | Sequence[PathLike],
    listen: str,
    options: ServeOptions | None = None,
    *,
    progress: ProgressCallback | None = None,
    ready: Callable[[str], None] | None = None,
    served: Callable[[SendResult], None] | None = None,
) -> None:
    """Offer the paths until cancelled. `ready` gets the bound address, and `served` each result."""
    options = options or ServeOptions()
    offered = [paths] if isinstance(paths, str | bytes | os.PathLike) else list(paths)
    place = await resolve(listen, listening=True)
    if place.is_group:
        raise UsageError("a server listens at an address of its own: for a group, use `fnet send`")
    require_key(place, options.key, options.no_key)
    find_roots(offered)
    server = _Server(offered, place, options, progress)
    try:
        place = place._replace(port=server.port.address.port)
        log.info("serving at %s", place, extra={"event": "listening"})
        if ready:
            ready(str(place))
        while True:
            result = (await server.finished.get()).result()
            if served:
                served(result)
    finally:
        server.accepting = False
        for task in server.tasks:
            task.cancel()
        await asyncio.gather(*server.tasks, return_exceptions=True)
        server.port.close()
