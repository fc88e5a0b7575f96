"""Part-filled blocks that do not fit in memory, in a nameless file that no crash leaves behind."""

import os
from contextlib import suppress
from typing import IO

from fountainnet.files.faults import explained

_SLOT = 1 << 18  # the file is sparse, so a small block does not pay for a whole one


class SpillFile:
    def __init__(self, folder: str | None) -> None:
        self._folder = folder
        self._file: IO[bytes] | None = None
        self._held: dict[int, tuple[int, list[int]]] = {}  # block -> (length, slots)
        self._free: list[int] = []
        self._slots = 0

    def put(self, block: int, data: bytes) -> None:
        with explained("keep part-filled blocks in", self._folder or "the temporary folder"):
            if self._file is None:
                from tempfile import TemporaryFile

                self._file = TemporaryFile(dir=self._folder)  # noqa: SIM115
            self._free += self._held.pop(block, (0, []))[1]  # of a block that was forgotten
            slots = []
            for at in range(0, len(data), _SLOT):
                if not self._free:
                    self._free.append(self._slots)
                    self._slots += 1
                slots.append(self._free.pop())
                self._file.seek(slots[-1] * _SLOT)
                self._file.write(memoryview(data)[at : at + _SLOT])
            self._file.flush()
        self._held[block] = len(data), slots

    def take(self, block: int) -> bytes:
        assert self._file
        length, slots = self._held.pop(block)
        self._free += slots
        with explained("read part-filled blocks from", self._folder or "the temporary folder"):
            return b"".join(
                os.pread(self._file.fileno(), min(_SLOT, length - n * _SLOT), slot * _SLOT)
                for n, slot in enumerate(slots)
            )

    def close(self) -> None:
        if self._file:
            with suppress(OSError):  # after a full disk it tries the failed write again
                self._file.close()
