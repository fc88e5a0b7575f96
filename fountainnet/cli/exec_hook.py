"""The command that `fnet recv --exec` runs for each delivery: in order, and at least once."""

import asyncio
import os
import shlex
import shutil
import signal
from contextlib import suppress

from fountainnet._errors import UsageError
from fountainnet.cli.output import log
from fountainnet.files.receipts import Owed, Receipts

_GRACE = 10.0  # seconds for which a stop waits for a running hook
_STOPS = signal.SIGHUP, signal.SIGINT, signal.SIGKILL, signal.SIGTERM
# As the system reports them, and as a shell passes them on.
_STOPPED = {status for number in _STOPS for status in (-number, 128 + number)}


def split_hook(hook: str | None) -> list[str]:
    try:
        words = shlex.split(hook or "")
    except ValueError as error:
        raise UsageError(f"cannot read the --exec command: {error}") from None
    if words and not shutil.which(words[0]):
        raise UsageError(f"the --exec command {words[0]!r} is not found, or not executable")
    return words


class Hook:
    def __init__(self, words: list[str], folder: str, receipts: Receipts) -> None:
        self._words, self._folder, self.receipts = words, os.fsencode(folder), receipts

    async def run_next(self) -> str | None:
        """Returns what went wrong."""
        owed = self.receipts.owed.popleft()
        names, size, senders = owed.receipt
        # They are absolute, so none can pass for an option.
        paths = [os.path.join(self._folder, name) for name in names]
        if owed.inherited:
            what = ", ".join(map(os.fsdecode, names[:3]))
            log.info("running --exec for %s, which was received before the last stop", what)
        environment = {name: value for name, value in os.environ.items() if name != "FNET_KEY"}
        environment |= {"FNET_RECEIVED_BYTES": str(size), "FNET_RECEIVED_FROM": " ".join(senders)}
        try:
            process = await asyncio.create_subprocess_exec(
                *self._words, *paths, env=environment, stdin=asyncio.subprocess.DEVNULL, stdout=2
            )
        except (OSError, ValueError) as error:
            return f"cannot run {self._words[0]}: {getattr(error, 'strerror', error)}"
        try:
            await process.wait()
        finally:
            await self._see_out(process, owed)
        if status := process.returncode:
            return f"the copy is verified, but {self._words[0]} ended with status {status}"
        return None

    async def _see_out(self, process: asyncio.subprocess.Process, owed: Owed) -> None:
        """A hook that is cut short is still owed, and runs again after the next start."""
        try:
            with suppress(TimeoutError):
                if await asyncio.wait_for(process.wait(), _GRACE) not in _STOPPED:
                    self.receipts.settle(owed)
        finally:
            if process.returncode is None:
                with suppress(ProcessLookupError):
                    process.terminate()
