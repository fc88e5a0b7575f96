"""send(): one sender, to any mix of hosts and groups."""

import asyncio
import logging
import os
import time
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from random import SystemRandom
from typing import BinaryIO, cast

from fountainnet._errors import UsageError
from fountainnet.files.scan import PathLike, find_roots, scan
from fountainnet.files.sources.base import BaseSource
from fountainnet.files.sources.pipe import PipeSource, StreamChunks
from fountainnet.files.sources.tree import TreeSource
from fountainnet.net.addresses import Peer, resolve
from fountainnet.net.interfaces import Interface, choose_interface
from fountainnet.net.sockets import largest_datagram, open_towards, usual_datagram
from fountainnet.protocol.end import new_envelope
from fountainnet.protocol.outbox import Route
from fountainnet.protocol.sending.push import Destination, Push
from fountainnet.protocol.sending.settings import SenderSettings
from fountainnet.protocol.wire import limits
from fountainnet.protocol.wire.blocks import packed_size, usual_span
from fountainnet.protocol.wire.packets import symbol_room
from fountainnet.transfer.disk_thread import in_thread
from fountainnet.transfer.driver import Driver
from fountainnet.transfer.failures import absentees, explain_failure
from fountainnet.transfer.options import SendOptions, is_one_way, secret_of
from fountainnet.transfer.results import PROGRESS_PERIOD, ProgressCallback, SendError, SendResult
from fountainnet.transfer.sending_end import progress_of, sender_settings, statuses_of

log = logging.getLogger("fountainnet")
Sendable = PathLike | Sequence[PathLike] | BinaryIO
_MAX_DESTINATIONS = 512
_DEFAULT_REDUNDANCY = 0.5


async def send(
    source: Sendable,
    to: str | Sequence[str],
    options: SendOptions | None = None,
    *,
    progress: ProgressCallback | None = None,
    start: asyncio.Event | None = None,
) -> SendResult:
    """Send paths, or a binary stream, to HOST:PORT addresses or multicast groups.

    Returns once every expected receiver has verified its copy and made it durable, or when a
    one-way transfer has all been sent. Otherwise raises SendError, which holds the result.
    Setting `start` ends the wait for receivers.
    """
    options = options or SendOptions()
    labels = [to] if isinstance(to, str) else list(to)
    if not 0 < len(labels) <= _MAX_DESTINATIONS:
        raise UsageError(f"give 1 to {_MAX_DESTINATIONS} addresses to send to")
    settings, began = sender_settings(options), time.monotonic()

    push: Push | None = None

    def watch(push: Push) -> None:
        if start and start.is_set():
            push.sender.gathering.stop_waiting(time.monotonic())
        if progress:
            progress(progress_of(push.sender, [each.label for each in push.unheard()]))

    try:
        async with Driver[None](options.offload, PROGRESS_PERIOD) as driver:
            destinations, ways = await _open_destinations(driver, labels, options)
            settings = _complete(settings, options, ways)
            span = _choose_span(options, settings.datagram_size)
            with closing(await _open_source(source, span, options)) as blocks:
                secret, now = secret_of(options), time.monotonic()
                push = Push(blocks, destinations, settings, secret, SystemRandom(), now)
                driver.start(push, partial(watch, push), lambda _: watch(push))
                await driver.next_result()
    except asyncio.CancelledError as cancelled:
        if push:  # so that the command can still say who has a copy
            vars(cancelled)["result"] = _result_of(push, next(iter(ways.values())), began)
        raise
    result = _result_of(push, next(iter(ways.values())), began)
    if result.error:
        raise SendError(result)
    return result


def _result_of(push: Push, interface: Interface | None, began: float) -> SendResult:
    statuses = statuses_of(push.sender) + absentees(push)
    error = explain_failure(push, statuses, interface)
    return SendResult(
        bytes=push.sender.source.size,
        seconds=time.monotonic() - began,
        wire_bytes=push.wire_bytes,
        receivers=statuses,
        confirmed=not push.sender.terms.one_way and not error,
        error=error,
    )


async def _open_destinations(
    driver: Driver[None], labels: list[str], options: SendOptions
) -> tuple[list[Destination], dict[Peer, Interface | None]]:
    destinations, ways = [], dict[Peer, Interface | None]()
    for label in labels:
        peer = await resolve(label)
        if peer in ways:
            continue
        interface = choose_interface(options.interface, peer)
        if interface:
            log.info("sending to %s on %s", peer, interface)
            peer = peer._replace(scope=interface.number if ":" in peer.host else 0)
        endpoint = driver.adopt(open_towards(peer, interface, options.ttl), interface)
        destinations.append(Destination(label, Route(endpoint, peer), peer.is_group))
        ways[peer] = interface
    return destinations, ways


def _complete(
    settings: SenderSettings, options: SendOptions, ways: dict[Peer, Interface | None]
) -> SenderSettings:
    size = options.datagram_size
    if size is None:
        size = min(usual_datagram(*way) for way in ways.items())
    elif size > (most := min(largest_datagram(*way) for way in ways.items())):
        raise UsageError(f"the route carries datagrams of at most {most} bytes, not {size}")
    redundancy = _DEFAULT_REDUNDANCY if options.redundancy is None else options.redundancy
    return replace(
        settings,
        datagram_size=size,
        min_rate=options.min_rate and options.min_rate / 8,
        receivers=options.receivers or (None if any(p.is_group for p in ways) else len(ways)),
        expected=tuple(dict.fromkeys(options.expect)),
        wait=options.wait,
        redundancy=redundancy if is_one_way(options) else None,
        rounds=options.rounds or (None if options.repeat else 1),
    )


def _choose_span(options: SendOptions, datagram_size: int) -> int:
    symbol_size = symbol_room(new_envelope(secret_of(options), SystemRandom()), datagram_size)
    span = options.block_size or usual_span(symbol_size)
    if packed_size(span) > limits.MAX_K * symbol_size:
        raise UsageError(f"a block holds at most {limits.MAX_K} symbols of {symbol_size} bytes")
    return span


async def _open_source(source: Sendable, span: int, options: SendOptions) -> BaseSource:
    if hasattr(source, "read"):
        if options.repeat or (options.rounds or 1) > 1:
            raise UsageError("a stream goes by only once, so it cannot be repeated")
        chunks = StreamChunks(cast(BinaryIO, source), span)
        return PipeSource(chunks, os.fsencode(options.name or "stdin"), span)
    if options.name is not None:
        raise UsageError("--name is for a stream: files arrive under their own names")
    paths = [source] if isinstance(source, str | bytes | os.PathLike) else list(source)
    return await in_thread(lambda stopped: TreeSource(scan(find_roots(paths), stopped), span))
