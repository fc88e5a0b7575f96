"""fnet demo"""

import asyncio
import filecmp
import os
import random
import tempfile
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from fountainnet._errors import TransferError, UsageError
from fountainnet._units import format_size
from fountainnet.cli import shared
from fountainnet.cli.output import Display, log, start_logging, summarise
from fountainnet.cli.parsers import DELAY, SHARE, SIZE
from fountainnet.cli.runtime import run
from fountainnet.files.faults import explained
from fountainnet.net.addresses import Peer, resolve
from fountainnet.proxy.channel import Faults
from fountainnet.proxy.relay import Proxy
from fountainnet.transfer.options import ReceiveOptions, SendOptions
from fountainnet.transfer.receiving import receive
from fountainnet.transfer.sending import send


def command(
    file: Annotated[
        Path | None, Argument(help="A file of your own to send.", metavar="[FILE]")
    ] = None,
    size: Annotated[
        int, Option(help="The size of the generated file.", show_default="30M", **SIZE)
    ] = 30_000_000,
    loss: Annotated[
        float, Option(help="The share of datagrams to lose.", show_default="20%", **SHARE)
    ] = 0.2,
    delay: Annotated[
        float, Option(help="The delay each way.", show_default="10ms", **DELAY)
    ] = 0.01,
    rate: shared.Rate = None,
) -> None:
    """Send a file through a lossy proxy here, and check the copy.

    Examples:
    fnet demo
    fnet demo disk.img --loss 40% --delay 100ms
    """
    start_logging()
    faults = Faults(loss=loss, delay=delay, reorder=0.01, duplicate=0.01, corrupt=0.001)
    if file and file.is_dir():
        raise UsageError("the demo takes a single file: `fnet send` takes folders")
    with tempfile.TemporaryDirectory(prefix="fnet-demo-") as folder:
        source = file or generate(Path(folder, "demo.bin"), size)
        run(_show(source, Path(folder, "out"), faults, SendOptions(rate=rate)))


def generate(path: Path, size: int) -> Path:
    generator = random.Random(0)
    with explained("write", str(path)), path.open("wb") as file:
        for start in range(0, size, 1 << 20):
            file.write(generator.randbytes(min(1 << 20, size - start)))
    return path


async def _show(source: Path, out: Path, faults: Faults, options: SendOptions) -> None:
    with explained("read", str(source)):
        size = format_size(os.path.getsize(source))
    log.info(
        "sending %s (%s) through a proxy that loses %.0f%% each way",
        source.name,
        size,
        100 * faults.loss,
    )
    bound: asyncio.Queue[str] = asyncio.Queue()
    receiving = asyncio.create_task(
        receive("127.0.0.1:0", out, ReceiveOptions(no_key=True), ready=bound.put_nowait)
    )
    receiving.add_done_callback(lambda _: bound.put_nowait(""))
    try:
        address = await bound.get()
        if not address:
            await receiving
        proxy = Proxy(Peer("127.0.0.1", 0), await resolve(address), faults, seed=1)
        try:
            with Display(quiet=False) as display:
                sent = await send(source, str(proxy.address), options, progress=display)
            received = await receiving
        finally:
            proxy.close()
    finally:
        receiving.cancel()
    if not filecmp.cmp(source, received.paths[0], shallow=False):
        raise TransferError("the copy differs from the original")
    link = proxy.forward.counts
    extra = received.symbols_used / received.source_symbols - 1
    print(
        f"proxy:     {link.datagrams} datagrams: {link.lost} lost, {link.reordered} reordered,"
        f" {link.duplicated} duplicated, {link.corrupted} corrupted\n"
        f"decoder:   {received.symbols_used} symbols for {received.source_symbols} source symbols"
        f" ({extra:.2%} more)\n"
        f"sender:    {summarise(sent.bytes, sent.seconds)},"
        f" {format_size(sent.wire_bytes)} on the wire\n"
        "verified:  the copy is identical to the original"
    )
