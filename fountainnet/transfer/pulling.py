"""pull(): ask one server, or several at once, for files."""

import asyncio
import logging
import os
import time
from collections.abc import Sequence
from functools import partial
from random import SystemRandom

from fountainnet._errors import FountainError, TransferError, UsageError
from fountainnet.net.addresses import resolve
from fountainnet.net.attachment import Attachment
from fountainnet.net.sockets import open_towards, usual_datagram
from fountainnet.protocol.outbox import Route
from fountainnet.protocol.receiving.puller import Puller, Wish
from fountainnet.protocol.receiving.settings import ReceiverSettings
from fountainnet.protocol.receiving.storage import Output
from fountainnet.protocol.wire.limits import MAX_SERVERS
from fountainnet.transfer.expiring import expiring
from fountainnet.transfer.options import ReceiveOptions, secret_of
from fountainnet.transfer.receiving_end import ReceivingDriver, Target, prepare_output
from fountainnet.transfer.results import ProgressCallback, ReceiveError, ReceiveResult

log = logging.getLogger("fountainnet")
_MAX_NAME_BYTES = 1100  # so that a request fits one datagram


async def pull(
    servers: str | Sequence[str],
    out: Target = ".",
    options: ReceiveOptions | None = None,
    *,
    names: Sequence[str] = (),
    progress: ProgressCallback | None = None,
) -> ReceiveResult:
    """Fetch everything that the servers offer, or these names, drawing on all of them at once.

    Raises TransferError if no server offers them, and ReceiveError if the transfer fails.
    """
    options = options or ReceiveOptions()
    output, settings, folder = prepare_output(out, options)
    async with expiring(output, folder, options.expire):
        return await pull_into(output, settings, folder, servers, names, options, progress)


async def pull_into(
    output: Output,
    settings: ReceiverSettings,
    folder: str,
    servers: str | Sequence[str],
    names: Sequence[str],
    options: ReceiveOptions,
    progress: ProgressCallback | None,
    listing: bool = False,
) -> ReceiveResult:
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
    async with ReceivingDriver(folder, options, progress) as driver:
        routes, datagram_size = await _open_routes(driver, labels, options)
        wish, secret = Wish(routes, asked, datagram_size, listing=listing), secret_of(options)
        puller = Puller(wish, output, settings, secret, SystemRandom(), time.monotonic())
        driver.receive_with(puller)
        result = await driver.next_result()
    if result is None:
        raise TransferError(puller.error)
    if result.error:
        raise ReceiveError(result)
    return result


async def _open_routes(
    driver: ReceivingDriver, labels: list[str], options: ReceiveOptions
) -> tuple[dict[str, Route], int]:
    """To the servers that can be reached, with the datagram size that suits them all."""
    routes, sizes = dict[str, Route](), []
    peers = await asyncio.gather(*map(resolve, labels), return_exceptions=True)
    for label, peer in zip(labels, peers, strict=True):
        try:
            if isinstance(peer, BaseException):
                raise peer
            if peer.is_group:
                raise UsageError(f"{label} is a group: use --listen for that")
            open_on = partial(open_towards, peer, buffer=options.socket_buffer)
            attachment = Attachment(peer, options.interface, open_on)
            size = options.datagram_size or usual_datagram(peer, attachment.interface)
            routes[label] = Route(driver.adopt(attachment, deep=True), peer)
            sizes.append(size)
        except FountainError as error:
            if label == labels[-1] and not routes:
                raise
            log.warning("leaving out %s: %s", label, error)
    return routes, min(sizes)
