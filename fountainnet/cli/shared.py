"""The options that several commands have in common."""

import os
from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Option

from fountainnet._errors import UsageError
from fountainnet.cli.parsers import RATE, SECONDS, SIZE
from fountainnet.files.keys import Key

SECURITY, OUTPUT, TUNING = "Security", "Output", "Tuning"


class LogFormat(StrEnum):
    TEXT = "text"
    JSON = "json"


KeyFile = Annotated[
    Path | None,
    Option(
        help="Encrypt and authenticate with this key; or put it in FNET_KEY.",
        metavar="FILE",
        readable=False,
        rich_help_panel=SECURITY,
    ),
]
NoKey = Annotated[bool, Option("--no-key", help="Use no key, knowingly.", rich_help_panel=SECURITY)]
Allow = Annotated[
    list[str] | None,
    Option(
        help="Let in only this address or range. Repeatable.",
        metavar="RANGE",
        rich_help_panel=SECURITY,
    ),
]
Timeout = Annotated[
    float | None,
    Option(help="Give up after this long without progress: 30 s unless set.", **SECONDS),
]
Interface = Annotated[
    str | None, Option(help="The interface to use, by name or address.", metavar="IF")
]
Ttl = Annotated[
    int | None, Option(help="How many routers to cross: 1 for multicast unless set.", metavar="N")
]
Rate = Annotated[
    float | None, Option(help="Send at most this many bits a second, as in 100M.", **RATE)
]
Json = Annotated[
    bool, Option("--json", help="Print the result as a line of JSON.", rich_help_panel=OUTPUT)
]
Quiet = Annotated[
    bool, Option("--quiet", "-q", help="Print only warnings and errors.", rich_help_panel=OUTPUT)
]
Logs = Annotated[
    LogFormat, Option(help="json makes each line of stderr an object.", rich_help_panel=OUTPUT)
]
MetricsPort = Annotated[
    int | None,
    Option(
        help="Offer Prometheus metrics on this loopback port.",
        min=1,
        max=65535,
        metavar="PORT",
        rich_help_panel=OUTPUT,
    ),
]
CodeName = Annotated[
    str,
    Option(
        help="A code's name or file: see `fnet design codes`.",
        metavar="NAME|FILE",
        rich_help_panel=TUNING,
    ),
]
Tournament = Annotated[
    int | None,
    Option(help="The tournament size; 1 is plain LT.", metavar="T", rich_help_panel=TUNING),
]
DatagramSize = Annotated[
    int | None, Option(help="The most UDP payload a datagram has.", rich_help_panel=TUNING, **SIZE)
]
Memory = Annotated[
    int,
    Option(
        help="Memory for blocks in flight.", show_default="64MiB", rich_help_panel=TUNING, **SIZE
    ),
]
NoOffload = Annotated[
    bool,
    Option("--no-offload", help="Do without UDP segmentation offload.", rich_help_panel=TUNING),
]


def load_key(key_file: Path | None, no_key: bool) -> Key | None:
    if no_key:
        # A key in the environment is only a default, which the flag overrides.
        if key_file and Path(os.environ.get("FNET_KEY_FILE", "")) != key_file:
            raise UsageError("give --key-file or --no-key, not both")
        return None
    if key_file:
        return Key.load(key_file)
    text = os.environ.get("FNET_KEY")
    return Key.parse(text, "FNET_KEY") if text else None
