"""Writes one file's blocks, in order, to a stream."""

import os
import stat
import time
from contextlib import suppress
from typing import BinaryIO

from blake3 import blake3

from fountainnet._errors import TransferError
from fountainnet.files.faults import DigestMismatch, explained
from fountainnet.files.manifest import FILE, Manifest
from fountainnet.protocol.ranges import Ranges
from fountainnet.protocol.wire.blocks import Block, Ending

_PIPE_WRITE = 1 << 16


class PipeSink:
    def __init__(self, stream: BinaryIO, manifest: Manifest) -> None:
        if len(manifest.entries) != 1 or manifest.entries[0].kind != FILE:
            raise TransferError(
                "only a single file or a pipe can go to a stream: give --out a folder"
            )
        self._stream = stream
        self._digest = blake3()
        self._size = self.activity = 0
        self.names: list[bytes] = []

    def survey(self) -> Ranges:
        return Ranges()

    def store(self, block: Block) -> None:
        self._digest.update(block.hash)
        self._size += block.length
        data = block.contents()
        with explained("write to", "the output stream"):
            while data:
                if written := self._stream.write(data[:_PIPE_WRITE]):
                    data = data[written:]
                    self.activity += 1
                else:  # another program left the pipe non-blocking
                    time.sleep(0.002)
            self._stream.flush()

    def verify(self, ending: Ending) -> Ranges:
        if ending != (self._size, self._digest.digest()):
            raise DigestMismatch
        return Ranges()

    def commit(self) -> None:
        # A stream that is not a file has no descriptor, and says so with a ValueError.
        with explained("write to", "the output stream"), suppress(ValueError, AttributeError):
            mode = os.fstat(self._stream.fileno()).st_mode
            if stat.S_ISREG(mode) or stat.S_ISBLK(mode):
                os.fsync(self._stream.fileno())

    def close(self) -> bool:
        return False
