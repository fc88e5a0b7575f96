"""Hears Enter at the terminal, and changes neither its modes nor those of standard input."""

import os
from contextlib import suppress


class EnterKey:
    def __init__(self) -> None:
        self._terminal: int | None = None

    def listen(self) -> bool:
        """Whether the keyboard is ours just now. A read from the background would stop us."""
        try:
            if os.tcgetpgrp(0) != os.getpgrp():
                return False
            if self._terminal is None:
                # Opened afresh, since stdin shares its non-blocking flag with the shell.
                self._terminal = os.open("/dev/tty", os.O_RDONLY | os.O_NONBLOCK)
                self.presses()  # what was typed before the offer is no answer to it
        except OSError:
            return False
        return True

    def presses(self) -> int:
        """How many since the last call."""
        typed = b""
        with suppress(OSError):
            while self._terminal is not None and (line := os.read(self._terminal, 4096)):
                typed += line
        return typed.count(b"\n") + typed.count(b"\r")

    @property
    def echoes(self) -> bool:
        import termios

        with suppress(termios.error):
            return bool(termios.tcgetattr(0)[3] & termios.ECHO)
        return False

    def close(self) -> None:
        if self._terminal is not None:
            os.close(self._terminal)
