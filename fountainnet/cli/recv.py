"""fnet recv"""

import sys
from collections.abc import AsyncGenerator, Awaitable
from contextlib import aclosing
from io import FileIO
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from fountainnet._errors import TransferError, UsageError
from fountainnet.cli import shared
from fountainnet.cli.exec_hook import run_hook, split_hook
from fountainnet.cli.groups import with_groups
from fountainnet.cli.hostlist import Use, expand
from fountainnet.cli.invitation import key_option, reachable_address
from fountainnet.cli.output import as_fields, json_stream_for, log, print_json, summarise
from fountainnet.cli.parsers import SIZE
from fountainnet.cli.runtime import run
from fountainnet.cli.shared import GroupOption, SecurityOption, TuningOption
from fountainnet.net.addresses import DEFAULT_PORT
from fountainnet.net.sockets import DEFAULT_BUFFER
from fountainnet.transfer.options import ReceiveOptions
from fountainnet.transfer.receiving import receive, receive_each
from fountainnet.transfer.receiving_end import Target
from fountainnet.transfer.results import ReceiveResult


@with_groups
def command(
    *,
    names: Annotated[
        list[str] | None,
        Argument(
            help="With --from: what to fetch, instead of everything.",
            metavar="[NAME]...",
            envvar="FNET_NAMES",
        ),
    ] = None,
    listen: Annotated[
        str | None,
        Option(
            help=f"An address or a group: :{DEFAULT_PORT} unless set.",
            metavar="HOST:PORT",
        ),
    ] = None,
    servers: Annotated[
        list[str] | None,
        Option(
            "--from",
            envvar="FNET_FROM",
            help="Pull from these servers: A,B or @FILE.",
            metavar="HOST:PORT",
        ),
    ] = None,
    out: Annotated[str, Option(help="The folder; - for stdout.", metavar="DIR")] = ".",
    overwrite: Annotated[bool, Option("--overwrite", help="Replace files that differ.")] = False,
    keep: Annotated[bool, Option("--keep", help="Take transfer after transfer.")] = False,
    hook: Annotated[
        str | None,
        Option(
            "--exec",
            envvar="FNET_EXEC",
            help="Run this on each transfer's paths.",
            metavar="COMMAND",
        ),
    ] = None,
    name: Annotated[
        str | None,
        GroupOption(
            help="What the sender calls this receiver: its host name unless set.", metavar="NAME"
        ),
    ] = None,
    source: Annotated[
        list[str] | None,
        GroupOption(help="Join the group for this sender only. Repeatable.", metavar="HOST"),
    ] = None,
    security: shared.ListenerSecurity,
    max_size: Annotated[
        int | None, SecurityOption(help="Refuse a larger transfer.", **SIZE)
    ] = None,
    state_dir: Annotated[
        Path | None,
        SecurityOption(help="Where to keep the record that stops replays.", metavar="DIR"),
    ] = None,
    reporting: shared.ListenerReporting,
    decoder: Annotated[
        Literal["inactivation", "peel", "pattern", "subset"],
        TuningOption(help="What to do when peeling stalls."),
    ] = "inactivation",
    transport: shared.Transport,
    socket_buffer: Annotated[
        int, TuningOption(help="The receive buffer to ask for.", show_default="4MiB", **SIZE)
    ] = DEFAULT_BUFFER,
) -> None:
    """Receive what is sent to an address or a group, or pull from servers.

    Examples:
    fnet recv --out incoming
    fnet recv --listen 239.1.2.3:9000
    fnet recv --from 10.0.0.2:9000 disk.img
    """
    json_stream = json_stream_for(out)
    with reporting.start(json_stream) as display:
        if servers and (listen or keep or source):
            raise UsageError("--from pulls once: it does not go with --listen, --keep or --source")
        if not servers and (names or transport.datagram_size):
            raise UsageError(
                "names and --datagram-size are for --from: to name a folder, use --out"
            )
        options = ReceiveOptions(
            **security.settings(),
            **transport.settings(),
            overwrite=overwrite,
            decoder=decoder,
            name=name,
            sources=expand(source, Use.HOST),
            max_size=max_size,
            socket_buffer=socket_buffer,
            state_dir=state_dir,
        )
        hook_words = split_hook(hook)
        metrics = reporting.start_metrics()
        output: Target = out
        if out == "-":
            if sys.__stdout__ is None:
                raise UsageError("standard output is closed, so --out - has nowhere to write")
            output = FileIO(sys.stdout.fileno(), "w", closefd=False)

        def invite(bound: str) -> None:
            to = reachable_address(bound) + key_option(options.key is not None)
            log.info("on the sending host, run: fnet send FILE --to %s", to)

        async def follow(results: AsyncGenerator[ReceiveResult, None]) -> None:
            async with aclosing(results):
                async for result in results:
                    display.clear()
                    _announce(result)
                    if metrics:
                        metrics.count(result)
                    trouble = await run_hook(hook_words, result)
                    if trouble and not keep:
                        raise TransferError(trouble)
                    if trouble:
                        log.error("%s", trouble, extra={"event": "exec-failed"})
                    if reporting.json:
                        print_json(as_fields(result), json_stream)

        place = listen or f":{DEFAULT_PORT}"
        if servers:
            from fountainnet.transfer.pulling import pull

            results = _yield_one(
                pull(expand(servers), output, options, names=names or (), progress=display)
            )
        elif keep:
            results = receive_each(place, output, options, progress=display, ready=invite)
        else:
            results = _yield_one(receive(place, output, options, progress=display, ready=invite))
        run(follow(results), service=keep)


async def _yield_one(result: Awaitable[ReceiveResult]) -> AsyncGenerator[ReceiveResult, None]:
    yield await result


def _announce(result: ReceiveResult) -> None:
    details = {"event": "failed" if result.error else "received", "details": as_fields(result)}
    if result.error:
        log.error("from %s: %s", ", ".join(result.senders), result.error, extra=details)
        return
    what = ", ".join(path.name for path in result.paths[:3]) or "the stream"
    what += f" and {len(result.paths) - 3} more" if len(result.paths) > 3 else ""
    notes = [summarise(result.bytes, result.seconds), f"{result.loss:.1%} loss"]
    if result.resumed_bytes:
        notes.append(f"{result.resumed_bytes / result.bytes:.0%} was here already")
    if result.rejected:
        notes.append(f"{result.rejected} bad datagrams dropped")
    log.info("received and verified %s: %s", what, ", ".join(notes), extra=details)
