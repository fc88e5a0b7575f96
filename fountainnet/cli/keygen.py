"""fnet keygen"""

from pathlib import Path
from typing import Annotated

from typer import Argument

from fountainnet.cli.output import log, start_logging
from fountainnet.files.keys import Key


def command(
    file: Annotated[Path, Argument(help="The key file to create.", metavar="FILE")],
) -> None:
    """Write a new key, for --key-file on every host.

    Examples:
    fnet keygen site.key
    fnet keygen ~/.fnet.key
    """
    start_logging()
    Key.generate().save(file)
    log.info("wrote %s: copy it privately to every host, and pass it with --key-file", file)
