"""send(): one sender, to any mix of hosts and groups."""

import asyncio
import os
import time
from collections.abc import Iterable, Sequence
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
from fountainnet.protocol.end import new_envelope
from fountainnet.protocol.sending.push import Push
from fountainnet.protocol.sending.settings import SenderSettings
from fountainnet.protocol.wire import limits
from fountainnet.protocol.wire.blocks import packed_size, usual_span
from fountainnet.protocol.wire.packets import symbol_room
from fountainnet.transfer.destinations import Destinations
from fountainnet.transfer.disk_thread import in_thread
from fountainnet.transfer.driver import Driver
from fountainnet.transfer.failures import absentees, explain_failure
from fountainnet.transfer.options import SendOptions, is_one_way, secret_of
from fountainnet.transfer.results import PROGRESS_PERIOD, ProgressCallback, SendError, SendResult
from fountainnet.transfer.sending_end import progress_of, sender_settings, statuses_of
from fountainnet.transfer.streams import check_stream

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
    source = _checked(source)
    settings, began = sender_settings(options), time.monotonic()

    destinations, push = Destinations(options), None

    def watch(push: Push) -> None:
        destinations.check_neighbours(push)
        if start and start.is_set():
            push.sender.gathering.stop_waiting(time.monotonic())
        if progress:
            progress(progress_of(push.sender, [each.label for each in push.unheard()]))

    try:
        async with Driver[None](options.offload, PROGRESS_PERIOD) as driver:
            await destinations.open(labels, driver)
            settings = _complete(settings, options, destinations)
            span = _choose_span(options, settings.datagram_size)
            with closing(await _open_source(source, span, options)) as blocks:
                secret, now = secret_of(options), time.monotonic()
                push = Push(blocks, destinations.usable, settings, secret, SystemRandom(), now)
                driver.start(push, partial(watch, push), lambda _: watch(push))
                await driver.next_result()
            await destinations.settle(push)
    except asyncio.CancelledError as cancelled:
        if push:  # so that the command can still say who has a copy
            vars(cancelled)["result"] = _result_of(push, destinations, began)
        raise
    result = _result_of(push, destinations, began)
    if result.error:
        failure = push.sender.failure
        raise SendError(result) from (failure and failure.__cause__) or failure
    return result


def _checked(source: Sendable) -> list[PathLike] | BinaryIO:
    if isinstance(source, str | bytes | os.PathLike):
        return [source]
    if hasattr(source, "read") or not isinstance(source, Iterable):
        check_stream(source, "read")
        return cast(BinaryIO, source)
    paths = list(source)
    if not all(isinstance(path, str | bytes | os.PathLike) for path in paths):
        raise UsageError("give paths, or one binary stream by itself")
    return paths


def _result_of(push: Push, destinations: Destinations, began: float) -> SendResult:
    statuses = statuses_of(push.sender) + absentees(push, destinations.unusable)
    error = explain_failure(push, statuses, destinations.first_interface)
    return SendResult(
        bytes=push.sender.source.size,
        seconds=time.monotonic() - began,
        wire_bytes=push.wire_bytes,
        receivers=statuses,
        confirmed=not push.sender.terms.one_way and not error,
        error=error,
    )


def _complete(settings: SenderSettings, options: SendOptions, to: Destinations) -> SenderSettings:
    hosts = None if any(each.is_group for each in to.usable) else len(to.usable)
    redundancy = _DEFAULT_REDUNDANCY if options.redundancy is None else options.redundancy
    return replace(
        settings,
        datagram_size=to.datagram_size(),
        min_rate=options.min_rate and options.min_rate / 8,
        receivers=options.receivers or hosts,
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


async def _open_source(
    source: list[PathLike] | BinaryIO, span: int, options: SendOptions
) -> BaseSource:
    if not isinstance(source, list):
        if options.repeat or (options.rounds or 1) > 1:
            raise UsageError("a stream goes by only once, so it cannot be repeated")
        chunks = StreamChunks(source, span)
        return PipeSource(chunks, os.fsencode(options.name or "stdin"), span)
    if options.name is not None:
        raise UsageError("--name is for a stream: files arrive under their own names")
    return await in_thread(lambda stopped: TreeSource(scan(find_roots(source), stopped), span))
