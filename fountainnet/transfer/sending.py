"""send(): one sender, to any mix of hosts and groups."""

import os
import time
from collections.abc import Sequence
from contextlib import AsyncExitStack
from random import Random
from typing import BinaryIO, cast

from fountainnet._errors import UsageError
from fountainnet.codes.catalog import load_code
from fountainnet.files.scan import PathLike, find_roots, scan
from fountainnet.files.source import PipeSource, Source, TreeSource
from fountainnet.protocol.sending.sender import Sender, SenderSettings
from fountainnet.protocol.wire import limits
from fountainnet.protocol.wire.blocks import packed_size, usual_span
from fountainnet.protocol.wire.packets import Writer, symbol_room
from fountainnet.transfer.destinations import Destinations
from fountainnet.transfer.disk_thread import DiskThread
from fountainnet.transfer.failures import absentees, verdict
from fountainnet.transfer.options import DEFAULT_TIMEOUT, SendOptions, allows_plain, is_one_way
from fountainnet.transfer.port import new_envelope
from fountainnet.transfer.results import ProgressCallback, SendError, SendResult
from fountainnet.transfer.transmission import Transmission, make_terms

Sendable = PathLike | Sequence[PathLike] | BinaryIO
_MAX_DESTINATIONS = 512
_DEFAULT_REDUNDANCY = 0.5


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
        worker, destinations = DiskThread(), Destinations(options)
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
    statuses = transmission.statuses() + absentees(sender, destinations)
    error = verdict(sender, statuses, destinations)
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


async def _open_source(
    source: Sendable, span: int, options: SendOptions, worker: DiskThread
) -> Source:
    if hasattr(source, "read"):
        if options.repeat or (options.rounds or 1) > 1:
            raise UsageError("a stream goes by only once, so it cannot be repeated")
        return PipeSource(cast(BinaryIO, source), os.fsencode(options.name or "stdin"), span)
    if options.name is not None:
        raise UsageError("--name is for a stream: files arrive under their own names")
    paths = [source] if isinstance(source, str | bytes | os.PathLike) else list(source)
    return await worker.run(lambda: TreeSource(scan(find_roots(paths), worker.stop), span))


def _settings(options: SendOptions, destinations: Destinations, size: int) -> SenderSettings:
    hosts = None if any(each.peer.is_group for each in destinations.all) else len(destinations.all)
    return SenderSettings(
        datagram_size=size,
        rate=options.rate and options.rate / 8,
        min_rate=options.min_rate and options.min_rate / 8,
        timeout=options.timeout or DEFAULT_TIMEOUT,
        receivers=options.receivers or hosts,
        expected=tuple(dict.fromkeys(options.expect)),
        wait=options.wait,
        plain=allows_plain(options),
        memory=options.memory,
        rounds=options.rounds or (None if options.repeat else 1),
    )
