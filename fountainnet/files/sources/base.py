"""What every source does: it has a manifest, and gives that and then its data as blocks."""

import time
from abc import ABC, abstractmethod

from blake3 import blake3

from fountainnet.files.manifest import Manifest
from fountainnet.protocol.wire.blocks import Layout, pack

TURN = 0.1  # seconds after which read() gives way, so that other blocks can be asked for


class BaseSource(ABC):
    def __init__(self, manifest: Manifest, data_size: int | None, span: int) -> None:
        self.title = manifest.top[0]
        self._listing = manifest.pack()
        self.manifest_hash = blake3(self._listing).digest()
        self.layout = Layout(len(self._listing), data_size, span)
        self.size = data_size or 0  # of a pipe, so far
        self.opened = time.time_ns() // 1000

    def read_some(self, numbers: list[int], kept_from: int) -> list[bytearray | None]:
        return [self.read(numbers[0], kept_from)]

    def read(self, number: int, kept_from: int = 0) -> bytearray | None:
        if number >= self.layout.first_data:
            return self._read_data(number, kept_from)
        offset, length = self.layout.extent(number)
        return pack(number, memoryview(self._listing)[offset : offset + length])

    def close(self) -> None:  # noqa: B027
        """Let go of whatever is held."""

    @abstractmethod
    def _read_data(self, number: int, kept_from: int) -> bytearray | None: ...
