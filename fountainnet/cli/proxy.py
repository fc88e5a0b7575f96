"""fnet proxy"""

import random
from math import inf
from typing import Annotated

from typer import Option

from fountainnet._errors import FountainError
from fountainnet.cli import shared
from fountainnet.cli.groups import with_groups
from fountainnet.cli.output import json_on_failure, log, print_json
from fountainnet.cli.parsers import DELAY, RATE, SECONDS, SHARE
from fountainnet.cli.runtime import run
from fountainnet.net.addresses import resolve
from fountainnet.proxy.channel import Faults
from fountainnet.proxy.relay import Proxy


@with_groups
def command(
    *,
    listen: Annotated[
        str, Option(help="Where clients send: an address or a group.", metavar="HOST:PORT")
    ],
    to: Annotated[
        str, Option(help="Where their datagrams go: an address or a group.", metavar="HOST:PORT")
    ],
    loss: Annotated[float, Option(help="The share of datagrams to lose.", **SHARE)] = 0.0,
    burst: Annotated[
        float, Option(help="The mean run of losses; 1 is independent loss.", metavar="N")
    ] = 1.0,
    delay: Annotated[float, Option(help="The delay each way.", **DELAY)] = 0.0,
    jitter: Annotated[
        float, Option(help="How far the delay varies, with order kept.", **DELAY)
    ] = 0.0,
    reorder: Annotated[float, Option(help="The share to hold back by 1 to 5 ms.", **SHARE)] = 0.0,
    duplicate: Annotated[float, Option(help="The share to deliver twice.", **SHARE)] = 0.0,
    corrupt: Annotated[float, Option(help="The share to flip a bit in.", **SHARE)] = 0.0,
    rate: Annotated[float | None, Option(help="The link's rate, in bits a second.", **RATE)] = None,
    queue: Annotated[
        float, Option(help="How much may wait at that rate.", show_default="50ms", **DELAY)
    ] = Faults.queue,
    no_return: Annotated[
        bool, Option("--no-return", help="Lose everything on the way back, like a data diode.")
    ] = False,
    seed: Annotated[
        int | None, Option(help="The same seed hits the same datagrams.", metavar="N")
    ] = None,
    idle_exit: Annotated[
        float | None,
        Option(help="Stop once traffic has come, and then ceased for this long.", **SECONDS),
    ] = None,
    interface: shared.Interface = None,
    ttl: shared.Ttl = None,
    reporting: shared.Reporting,
) -> None:
    """Relay UDP as a bad link would. Faults apply in each direction."""
    reporting.start_logging()
    chosen_seed = random.getrandbits(32) if seed is None else seed

    async def relay() -> None:
        faults = Faults(loss, burst, delay, jitter, reorder, duplicate, corrupt, rate, queue)
        inward, outward = await resolve(listen, listening=True), await resolve(to)
        proxy = Proxy(inward, outward, faults, chosen_seed, interface, ttl)
        try:
            if no_return:
                proxy.back.configure(Faults(loss=1))
            about = proxy.address, outward, chosen_seed
            log.info("relaying %s to %s, with seed %d", *about, extra={"event": "listening"})
            await proxy.until_idle(idle_exit or inf)
        finally:
            proxy.close()
            for direction, counts in proxy.counts().items():
                text = ", ".join(f"{count} {name}" for name, count in counts.items())
                log.info("%s: %s", direction, text, extra={"event": direction, "details": counts})
            if reporting.json:
                print_json(proxy.counts())

    # Ctrl-C is how a proxy is stopped, so its counts stay the last line.
    with json_on_failure(reporting.json, failures=(FountainError,)):
        run(relay(), service=True)
