"""receive() and receive_each(): listen for offers, and decide which to take."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import AsyncGenerator, AsyncIterator, Callable
from contextlib import asynccontextmanager

from fountainnet._errors import TransferError, UsageError
from fountainnet._text import printable
from fountainnet.files.sink import Folder
from fountainnet.net.addresses import AddressFilter, Peer, resolve
from fountainnet.net.interfaces import Interface, choose_interface
from fountainnet.net.sockets import open_listener
from fountainnet.protocol.receiving.receiver import refusal
from fountainnet.protocol.recent import Recent
from fountainnet.protocol.wire.limits import MAX_OPEN_TRANSFERS
from fountainnet.protocol.wire.messages import Offer, State
from fountainnet.protocol.wire.packets import Control, Packet, Symbols, Writer
from fountainnet.transfer.inbox import Inbox, Output
from fountainnet.transfer.intake import Intake
from fountainnet.transfer.options import ReceiveOptions
from fountainnet.transfer.port import Port, require_key
from fountainnet.transfer.results import ProgressCallback, ReceiveError, ReceiveResult

log = logging.getLogger("fountainnet")
_FIRST_OFFER_PATIENCE = 600.0  # seconds, with no timeout given: time to walk to the other host
_HINT_AFTER = 15.0
_STASH_BYTES = 8 << 20  # of symbols that came before their offer
_RESTART_SILENCE = 1.0  # seconds after which a sender of the same name is taken to have restarted
_BUSY = "the receiver is busy with another transfer"


class _Reception:
    def __init__(
        self,
        inbox: Inbox,
        place: Peer,
        interface: Interface | None,
        sources: list[Peer],
        keep: bool,
    ) -> None:
        options = inbox.options
        self._inbox, self._keep = inbox, keep
        self._allowed = AddressFilter(options.allow)
        sock = open_listener(place, interface, sources, options.socket_buffer)
        self.port = Port(sock, options.key, self._hear, options.offload, deep=True)
        self.place, self.interface = place._replace(port=self.port.address.port), interface
        self.finished: asyncio.Queue[asyncio.Task[ReceiveResult]] = asyncio.Queue()
        self.running: dict[asyncio.Task[ReceiveResult], Intake] = {}
        self.last_refusal: str | None = None
        self._sessions: dict[int, Intake] = {}
        self._over: Recent[int, str | None] = Recent()  # with the reason, if it was refused
        self._stash: deque[tuple[Symbols, float]] = deque()
        self._stash_bytes = 0
        self._delivered = False

    async def close(self) -> None:
        for task in self.running:
            task.cancel()
        self._delivered, self._keep = True, False
        await asyncio.gather(*self.running, return_exceptions=True)
        self.port.close()

    def _hear(self, packet: Packet, peer: Peer, now: float) -> None:
        if intake := self._sessions.get(packet.session):
            intake.handle(packet, now)
        elif isinstance(packet, Control) and isinstance(packet.message, Offer):
            self._consider(packet, packet.message, peer, now)
        elif isinstance(packet, Symbols) and self._allowed.allows(peer):
            self._keep_for_offer(packet, now)

    def _keep_for_offer(self, symbols: Symbols, now: float) -> None:
        if symbols.session in self._over:
            return
        self._stash.append((symbols, now))
        self._stash_bytes += len(symbols.chunk.payloads) + 1024
        while self._stash_bytes > _STASH_BYTES:
            oldest, _ = self._stash.popleft()
            self._stash_bytes -= len(oldest.chunk.payloads) + 1024
            self.port.reader.rejected += len(oldest.chunk.indices)

    def _consider(self, packet: Control, offer: Offer, peer: Peer, now: float) -> None:
        if not self._keep and any(
            each.title == offer.title and each.started and not each.assembling
            for each in self.running.values()
        ):
            return  # a sender that restarted just too late goes on offering, for our own rerun
        if packet.session not in self._over:
            try:
                self._admit(packet, offer, peer, now)
                return
            except TransferError as error:
                if str(error) == _BUSY and offer.redundancy is not None:
                    return  # a carousel comes round again
                self._over[packet.session] = str(error)
                self.last_refusal = f"refused {printable(offer.title)} from {peer}: {error}"
                log.warning(
                    "%s",
                    self.last_refusal,
                    extra={"event": "refused", "details": {"peer": str(peer)}},
                )
        if (reason := self._over[packet.session]) and offer.redundancy is None:
            writer = Writer(self.port.envelope, packet.session)
            self.port.send(refusal(writer, self._inbox.settings, reason), peer)

    def _admit(self, packet: Control, offer: Offer, peer: Peer, now: float) -> None:
        if not self._allowed.allows(peer):
            raise TransferError("the sender's address is not among those that --allow lets in")
        terms = self._inbox.terms_of(offer)
        unproven = [intake for intake in self.running.values() if not intake.receiver.established]
        receiving = [i for i in self.running.values() if i.receiver.state < State.DONE]
        if len(receiving) >= MAX_OPEN_TRANSFERS and unproven and unproven[0] in receiving:
            unproven[0].fail(_BUSY, linger=False)  # recordings must not lock live senders out
        elif len(receiving) >= MAX_OPEN_TRANSFERS or len(self.running) > 16 * MAX_OPEN_TRANSFERS:
            raise TransferError(_BUSY)
        if not self._keep and (
            self._delivered or any(i.started and i.title != offer.title for i in receiving)
        ):
            raise TransferError(_BUSY)
        intake = self._sessions[packet.session] = Intake(terms, self._inbox)
        intake.connect(terms, packet.session, self.port, peer, now)
        for symbols, when in self._stash:
            if symbols.session == packet.session:
                intake.handle(symbols, when)
        intake.handle(packet, now)
        task = asyncio.create_task(self._run(intake, packet.session))
        self.running[task] = intake

    async def _run(self, intake: Intake, session: int) -> ReceiveResult:
        task = asyncio.current_task()
        assert task
        try:
            return await intake.run(self._take_turn)
        finally:
            del self._sessions[session], self.running[task]
            if not intake.receiver.cut_off:
                self._over[session] = None
            if self._is_worth_reporting(intake):
                self._delivered = True
                self.finished.put_nowait(task)
            elif intake.receiver.error != "interrupted":
                log.warning("gave up on %s: %s", printable(intake.title), intake.receiver.error)

    def _is_worth_reporting(self, intake: Intake) -> bool:
        if intake.superseded or intake.started:
            return not intake.superseded
        # A sender that was heard for a whole timeout, and never heard us, is a failure too.
        return intake.receiver.cut_off and intake.receiver.error != _BUSY and not self.running

    async def _take_turn(self, newcomer: Intake) -> None:
        """A sender that went silent gives way to a new one with the same name, which resumes."""
        asked_at = time.monotonic()
        for task, other in list(self.running.items()):
            if not other.started or (self._keep and other.title != newcomer.title):
                continue
            while not task.done() and other.receiver.heard_at < asked_at + 0.1:
                silent = time.monotonic() - other.receiver.heard_at > _RESTART_SILENCE
                if silent and other.title == newcomer.title and other.is_replaceable:
                    other.superseded = True
                    other.fail("its sender has started again", linger=False)
                await asyncio.wait([task], timeout=0.05)
                if time.monotonic() - asked_at > 5 * _RESTART_SILENCE:
                    break
        if not self._keep and self._delivered:
            newcomer.fail(_BUSY, linger=False)  # this receiver is about to exit, and may be rerun
        if not self._keep and (self._delivered or any(i.started for i in self.running.values())):
            raise TransferError(_BUSY)

    def explain_silence(self, seconds: float) -> str:
        if cause := self.port.key_trouble or self.last_refusal:
            return cause
        if self.place.is_group:
            return (
                f"nothing came from the group {self.place} on {self.interface} in {seconds:g} s:"
                " check --interface at both ends, the sender's --ttl, firewalls and IGMP snooping"
            )
        return f"no sender came to {self.place} in {seconds:g} s: does a firewall let UDP through?"


@asynccontextmanager
async def _listening(
    listen: str, inbox: Inbox, keep: bool, ready: Callable[[str], None] | None
) -> AsyncIterator[_Reception]:
    options = inbox.options
    place = await resolve(listen, listening=True)
    if keep:
        require_key(place, options.key, options.no_key)
    sources = [await resolve(f"[{host}]" if ":" in host else host) for host in options.sources]
    if any(not place.is_group or source.family != place.family for source in sources):
        raise UsageError(
            "--source goes with a group in --listen, and must be of the same IP version"
        )
    reception = _Reception(inbox, place, choose_interface(options.interface, place), sources, keep)
    try:
        via = f" on {reception.interface}" if reception.interface else ""
        log.info("listening at %s%s", reception.place, via, extra={"event": "listening"})
        if not options.key and not options.no_key:
            log.warning("there is no key, so anyone who can reach this port can send to it")
        if ready:
            ready(str(reception.place))
        yield reception
    finally:
        await reception.close()


async def receive(
    listen: str,
    out: Output = ".",
    options: ReceiveOptions | None = None,
    *,
    progress: ProgressCallback | None = None,
    ready: Callable[[str], None] | None = None,
) -> ReceiveResult:
    """Take one transfer at an address or a multicast group, into a folder or a binary stream.

    `ready` is called with the address once it is bound. Raises TransferError if no sender comes,
    and ReceiveError, which holds the result, if a transfer fails.
    """
    options = options or ReceiveOptions()
    patience = options.timeout or _FIRST_OFFER_PATIENCE
    async with _listening(listen, Inbox(out, options, progress), False, ready) as reception:
        began, hinted = time.monotonic(), not reception.place.is_group
        while True:
            try:
                async with asyncio.timeout(0.2):
                    task = await reception.finished.get()
                break
            except TimeoutError:
                waited = 0 if reception.running else time.monotonic() - began
            if waited > patience and reception.finished.empty():
                raise TransferError(reception.explain_silence(patience))
            if waited > _HINT_AFTER and not hinted:
                hinted = True
                log.info("still waiting: %s", reception.explain_silence(_HINT_AFTER))
    result = task.result()
    if result.error:
        raise ReceiveError(result)
    return result


async def receive_each(
    listen: str,
    out: Output = ".",
    options: ReceiveOptions | None = None,
    *,
    progress: ProgressCallback | None = None,
    ready: Callable[[str], None] | None = None,
) -> AsyncGenerator[ReceiveResult, None]:
    """Take transfer after transfer, several at once, and yield each result, failed or not.

    Use it under contextlib.aclosing(), so that leaving the loop closes the socket.
    """
    inbox = Inbox(out, options or ReceiveOptions(), progress)
    if not isinstance(inbox.out, Folder):
        raise UsageError("--keep needs a folder: several transfers cannot share one stream")
    async with _listening(listen, inbox, True, ready) as reception:
        while True:
            yield (await reception.finished.get()).result()
