"""send(): one sender, to any mix of hosts and groups."""

import logging
import os
import time
from collections.abc import Sequence
from contextlib import AsyncExitStack
from dataclasses import dataclass
from functools import partial
from random import Random
from typing import BinaryIO, cast

from fountainnet._errors import TransferError, UsageError
from fountainnet.codes.catalog import load_code
from fountainnet.files.scan import PathLike, find_roots, scan
from fountainnet.files.source import PipeSource, Source, TreeSource
from fountainnet.net.addresses import Peer, resolve
from fountainnet.net.interfaces import Interface, choose_interface
from fountainnet.net.options import DEFAULT_TIMEOUT, SendOptions, is_one_way
from fountainnet.net.port import Port, new_envelope
from fountainnet.net.results import ProgressCallback, ReceiverStatus, SendError, SendResult
from fountainnet.net.sockets import largest_datagram, open_towards, usual_datagram
from fountainnet.net.transmission import Transmission, make_terms
from fountainnet.net.worker import Worker
from fountainnet.protocol import limits
from fountainnet.protocol.batch import Address
from fountainnet.protocol.blocks import packed_size, usual_span
from fountainnet.protocol.group import answers_to
from fountainnet.protocol.member import Outcome
from fountainnet.protocol.sender import Outgoing, Sender, SenderSettings
from fountainnet.protocol.wire import Control, Packet, Writer, symbol_room

log = logging.getLogger("fountainnet")
Sendable = PathLike | Sequence[PathLike] | BinaryIO
_MAX_DESTINATIONS = 512
_DEFAULT_REDUNDANCY = 0.5


@dataclass
class _Destination:
    """Each has its own socket, so that a dead host's queue cannot hold up the others."""

    label: str
    peer: Peer
    interface: Interface | None
    port: Port
    listening: bool = True  # whether anyone there wants symbols
    answered: bool = False


class _Destinations:
    def __init__(self, options: SendOptions) -> None:
        self._options = options
        self.all: list[_Destination] = []
        self.transmission: Transmission | None = None
        self.session = int.from_bytes(os.urandom(8))
        self._via: dict[Address, _Destination] = {}
        self._sent_at = time.monotonic()

    async def add(self, label: str) -> None:
        peer = await resolve(label)
        if any(peer == each.peer for each in self.all):
            return
        interface = choose_interface(self._options.interface, peer)
        if interface:
            log.info("sending to %s on %s", peer, interface)
            peer = peer._replace(scope=interface.number if ":" in peer.host else 0)
        sock = open_towards(peer, interface, self._options.ttl)
        port = Port(
            sock, self._options.key, partial(self._hear, len(self.all)), self._options.offload
        )
        self.all.append(_Destination(label, peer, interface, port, is_one_way(self._options)))

    def close(self) -> None:
        for each in self.all:
            each.port.close()

    def datagram_size(self) -> int:
        asked = self._options.datagram_size
        if asked is None:
            return min(usual_datagram(each.peer, each.interface) for each in self.all)
        if asked > (most := self._largest()):
            raise UsageError(f"the route carries datagrams of at most {most} bytes, not {asked}")
        return asked

    @property
    def backlogged(self) -> bool:
        return any(each.listening and each.port.backlogged for each in self.all)

    def deliver(self, outgoing: list[Outgoing]) -> None:
        for batch, symbols in outgoing:
            for each in self.all:
                if each.listening or not symbols:
                    each.port.send(batch, each.peer)

    def review(self, sender: Sender) -> None:
        now = time.monotonic()
        if not sender.terms.one_way:
            wanted = {id(self._via.get(member.address)) for member in sender.group.active}
            for each in self.all:
                each.listening = id(each) in wanted
        self._share_rate(sender)
        if any(each.port.too_large for each in self.all):
            for each in self.all:
                each.port.too_large = False
            sender.shrink(self._largest())
        if not all(each.port.error for each in self.all):
            self._sent_at = now
        elif now - self._sent_at > sender.settings.timeout or not self.wire_bytes:
            error = self.all[0].port.error
            raise TransferError(f"cannot send to {self.all[0].peer}: {error and error.strerror}")
        if not any(each.answered or each.peer.is_group for each in self.all) and all(
            each.port.key_is_hopeless for each in self.all
        ):
            raise TransferError(self.all[0].port.key_trouble)

    @property
    def wire_bytes(self) -> int:
        return sum(each.port.sent_bytes for each in self.all)

    def _share_rate(self, sender: Sender) -> None:
        if self._options.rate:
            sender.limit = self._options.rate / 8 / max(1, sum(each.listening for each in self.all))

    def _largest(self) -> int:
        return min(largest_datagram(each.peer, each.interface) for each in self.all)

    def _hear(self, position: int, packet: Packet, peer: Peer, now: float) -> None:
        if self.transmission and isinstance(packet, Control) and packet.session == self.session:
            self.transmission.handle(packet, peer, now)
            destination = self.all[position]
            if len(self._via) < 2 * limits.MAX_MEMBERS:
                self._via[peer] = destination
            destination.answered = True
            if not destination.listening:
                destination.listening = True
                self._share_rate(self.transmission.sender)


async def send(
    source: Sendable,
    to: str | Sequence[str],
    options: SendOptions | None = None,
    *,
    progress: ProgressCallback | None = None,
) -> SendResult:
    """Send paths, or a binary stream, to HOST:PORT addresses or multicast groups.

    Returns once every expected receiver has verified its copy and made it durable, or when a
    one-way transfer has all been sent. Otherwise raises SendError, which holds the result.
    """
    options = options or SendOptions()
    labels = [to] if isinstance(to, str) else list(to)
    if not 0 < len(labels) <= _MAX_DESTINATIONS:
        raise UsageError(f"give 1 to {_MAX_DESTINATIONS} addresses to send to")
    code = load_code(options.code, options.tournament)
    began, one_way = time.monotonic(), is_one_way(options)
    async with AsyncExitStack() as stack:
        worker, destinations = Worker(), _Destinations(options)
        stack.push_async_callback(worker.finish)
        stack.callback(destinations.close)
        for label in labels:
            await destinations.add(label)
        envelope, datagram_size = new_envelope(options.key, one_way), destinations.datagram_size()
        symbol_size = symbol_room(envelope, datagram_size)
        span = options.block_size or usual_span(symbol_size)
        if packed_size(span) > limits.MAX_K * symbol_size:
            raise UsageError(f"a block holds at most {limits.MAX_K} symbols of {symbol_size} bytes")
        blocks = await _open_source(source, span, options, worker)
        stack.callback(blocks.close)
        redundancy = _DEFAULT_REDUNDANCY if options.redundancy is None else options.redundancy
        settings = _settings(options, destinations, datagram_size)
        terms = make_terms(blocks, code, symbol_size, redundancy if one_way else None)
        writer = Writer(envelope, destinations.session)
        sender = Sender(terms, writer, settings, Random(), time.monotonic())
        destinations.review(sender)
        transmission = destinations.transmission = Transmission(
            sender, blocks, worker, destinations
        )
        await transmission.run(progress)
    statuses = transmission.statuses() + _absentees(sender, destinations)
    error = _verdict(sender, statuses, destinations)
    result = SendResult(
        bytes=blocks.size,
        seconds=time.monotonic() - began,
        wire_bytes=destinations.wire_bytes,
        receivers=statuses,
        confirmed=not one_way and not error,
        error=error,
    )
    if error:
        raise SendError(result)
    return result


async def _open_source(source: Sendable, span: int, options: SendOptions, worker: Worker) -> Source:
    if hasattr(source, "read"):
        if options.repeat or (options.rounds or 1) > 1:
            raise UsageError("a stream goes by only once, so it cannot be repeated")
        return PipeSource(cast(BinaryIO, source), os.fsencode(options.name or "stdin"), span)
    if options.name is not None:
        raise UsageError("--name is for a stream: files arrive under their own names")
    paths = [source] if isinstance(source, str | bytes | os.PathLike) else list(source)
    return await worker.run(lambda: TreeSource(scan(find_roots(paths), worker.stop), span))


def _settings(options: SendOptions, destinations: _Destinations, size: int) -> SenderSettings:
    hosts = None if any(each.peer.is_group for each in destinations.all) else len(destinations.all)
    return SenderSettings(
        datagram_size=size,
        rate=options.rate and options.rate / 8,
        min_rate=options.min_rate and options.min_rate / 8,
        timeout=options.timeout or DEFAULT_TIMEOUT,
        receivers=options.receivers or hosts,
        expected=tuple(dict.fromkeys(options.expect)),
        wait=options.wait,
        plain=options.code == "default" and options.tournament is None,
        memory=options.memory,
        rounds=options.rounds or (None if options.repeat else 1),
    )


def _absentees(sender: Sender, destinations: _Destinations) -> tuple[ReceiverStatus, ...]:
    """A row for each receiver that was expected and never came, named as well as it can be."""
    if sender.terms.one_way:
        return ()
    absent: list[tuple[str, str, str | None]] = [(name, "", None) for name in sender.absent()]
    unanswered = [each for each in destinations.all if not each.answered and not each.peer.is_group]
    unnamed = [(each.label, str(each.peer), each.port.key_trouble) for each in unanswered]
    missing = max(0, (sender.settings.receivers or 0) - len(sender.group.members) - len(absent))
    absent += [*unnamed, *[("(unknown)", "", None)] * missing][:missing]
    return tuple(
        ReceiverStatus(
            name=name, address=address, outcome=Outcome.ABSENT.value, error=why or "never joined"
        )
        for name, address, why in absent
    )


def _verdict(
    sender: Sender, statuses: tuple[ReceiverStatus, ...], destinations: _Destinations
) -> str | None:
    if sender.error and not sender.group.members and not sender.terms.one_way:
        return _explain_silence(sender.error, destinations)
    expected, members = sender.settings.expected, list(sender.group.members)
    # With a list, a receiver that came unasked may fail without failing the transfer.
    unasked = {
        n for n, m in enumerate(members) if expected and not any(answers_to(m, x) for x in expected)
    }
    failed = [
        s for n, s in enumerate(statuses) if s.outcome != Outcome.VERIFIED and n not in unasked
    ]
    verified = sum(status.outcome == Outcome.VERIFIED for status in statuses)
    if sender.error or not (failed or verified < (sender.settings.receivers or 0) * bool(statuses)):
        return sender.error
    failed = failed or [status for status in statuses if status.outcome != Outcome.VERIFIED]
    if len(statuses) == 1:
        return f"{failed[0].name} ({failed[0].address}): {failed[0].error}"
    names = ", ".join(f"{each.name} {each.address}".strip() for each in failed[:8])
    more = ", ..." if len(failed) > 8 else ""
    return f"{len(failed)} of {len(statuses)} receivers have no copy: {names}{more}"


def _explain_silence(error: str, destinations: _Destinations) -> str:
    first = destinations.all[0]
    if trouble := next(
        (each.port.key_trouble for each in destinations.all if each.port.key_trouble), None
    ):
        return trouble
    if not error.startswith("no receiver"):
        return error
    if first.peer.is_group:
        return (
            f"{error} on {first.interface}: check --interface, --ttl, firewalls and IGMP snooping"
        )
    return f"{error}: is `fnet recv` running at {first.peer}, and does a firewall let UDP through?"
