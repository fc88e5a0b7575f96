"""fnet serve"""

from typing import Annotated

from typer import Argument, Option

from fountainnet.cli import shared
from fountainnet.cli.hostlist import expand
from fountainnet.cli.invitation import key_option, reachable_address
from fountainnet.cli.metrics import Metrics
from fountainnet.cli.output import (
    Display,
    as_fields,
    json_on_failure,
    log,
    print_json,
    start_logging,
    summarise,
)
from fountainnet.cli.parsers import RATE
from fountainnet.cli.runtime import run
from fountainnet.cli.shared import LogFormat
from fountainnet.net.addresses import DEFAULT_PORT
from fountainnet.protocol.wire.limits import DEFAULT_MEMORY
from fountainnet.transfer.options import ServeOptions
from fountainnet.transfer.results import SendResult
from fountainnet.transfer.serving import serve


def command(
    paths: Annotated[
        list[str],
        Argument(
            help="Files, folders or block devices to offer.", metavar="PATH...", envvar="FNET_PATHS"
        ),
    ],
    listen: Annotated[
        str, Option(help="The address to serve at.", metavar="HOST:PORT")
    ] = f":{DEFAULT_PORT}",
    rate: Annotated[
        float | None, Option(help="Bits a second for all clients together, as in 100M.", **RATE)
    ] = None,
    max_clients: Annotated[
        int, Option(help="Refuse clients beyond this many at once.", metavar="N")
    ] = ServeOptions.max_clients,
    timeout: shared.Timeout = None,
    interface: shared.Interface = None,
    key_file: shared.KeyFile = None,
    no_key: shared.NoKey = False,
    allow: shared.Allow = None,
    json: shared.Json = False,
    quiet: shared.Quiet = False,
    log_format: shared.Logs = LogFormat.TEXT,
    metrics_port: shared.MetricsPort = None,
    code: shared.CodeName = "default",
    tournament: shared.Tournament = None,
    datagram_size: shared.DatagramSize = None,
    memory: shared.Memory = DEFAULT_MEMORY,
    no_offload: shared.NoOffload = False,
) -> None:
    """Offer files to the clients that ask with `fnet recv --from`."""
    start_logging(quiet, log_format)
    with json_on_failure(json), Display(quiet, log_format) as display:
        options = ServeOptions(
            key=shared.load_key(key_file, no_key),
            timeout=timeout,
            interface=interface,
            datagram_size=datagram_size,
            memory=memory,
            offload=not no_offload,
            rate=rate,
            code=code,
            tournament=tournament,
            max_clients=max_clients,
            allow=expand(allow),
            no_key=no_key,
        )
        metrics = Metrics(metrics_port) if metrics_port else None

        def invite(bound: str) -> None:
            server = reachable_address(bound) + key_option(options.key is not None)
            log.info("on a receiving host, run: fnet recv --from %s", server)

        def announce(result: SendResult) -> None:
            display.clear()
            details = {"event": "failed" if result.error else "sent", "details": as_fields(result)}
            if result.error:
                log.error("%s", result.error, extra=details)
            else:
                client, summary = result.receivers[0], summarise(result.bytes, result.seconds)
                log.info("sent %s to %s (%s)", summary, client.name, client.address, extra=details)
            if metrics:
                metrics.count(result)
            if json:
                print_json(as_fields(result))

        run(
            serve(paths, listen, options, progress=display, ready=invite, served=announce),
            service=True,
        )
