"""The command that `fnet recv --exec` runs after each transfer."""

import asyncio
import os
import shlex
import shutil

from fountainnet._errors import UsageError
from fountainnet.transfer.results import ReceiveResult


def split_hook(hook: str | None) -> list[str]:
    try:
        words = shlex.split(hook or "")
    except ValueError as error:
        raise UsageError(f"cannot read the --exec command: {error}") from None
    if words and not shutil.which(words[0]):
        raise UsageError(f"the --exec command {words[0]!r} is not found, or not executable")
    return words


async def run_hook(words: list[str], result: ReceiveResult) -> str | None:
    """The paths are absolute, so none can pass for an option. Returns what went wrong."""
    if not words or result.error:
        return None
    environment = {name: value for name, value in os.environ.items() if name != "FNET_KEY"}
    environment["FNET_RECEIVED_BYTES"] = str(result.bytes)
    environment["FNET_RECEIVED_FROM"] = " ".join(result.senders)
    try:
        process = await asyncio.create_subprocess_exec(
            *words,
            *map(os.fsencode, result.paths),
            env=environment,
            stdin=asyncio.subprocess.DEVNULL,
            stdout=2,
        )
    except OSError as error:
        return f"cannot run {words[0]}: {error.strerror}"
    status = await process.wait()
    return f"the copy is verified, but {words[0]} ended with status {status}" if status else None
