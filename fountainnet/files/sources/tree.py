"""Files, folders and block devices, which must not change while they are read."""

import os
import time
from itertools import islice, takewhile

from blake3 import blake3

from fountainnet import _accelerate
from fountainnet._errors import TransferError
from fountainnet._threads import map_ahead
from fountainnet.files.beneath import Beneath
from fountainnet.files.faults import disk_error, explained, shown
from fountainnet.files.manifest import FILE
from fountainnet.files.scan import Scan, false_size_error, stamp
from fountainnet.files.sources.base import TURN, BaseSource
from fountainnet.protocol.ranges import Ranges
from fountainnet.protocol.wire.blocks import HASH_SIZE, Draft, Ending, hash_of


def read_into(descriptor: int, view: memoryview, offset: int) -> int:
    """How many bytes were read: fewer than the view's only if the file ends."""
    done = 0
    while done < len(view) and (count := os.preadv(descriptor, [view[done:]], offset + done)):
        done += count
    return done


class TreeSource(BaseSource):
    def __init__(self, scan: Scan, span: int) -> None:
        super().__init__(scan.manifest, scan.manifest.size, span)
        self._scan = scan
        first, end = self.layout.first_data, self.layout.blocks - 1
        self._hashes = bytearray((end - first) * HASH_SIZE)
        self._unhashed = Ranges([first, end] if first < end else [])
        self._digest: bytes | None = None
        self._rechecked = 0

    def digest(self) -> bytes | None:
        """The digest of the data. Until every block has been read, reads some and returns None."""
        give_way = time.monotonic() + TURN
        while self._digest is None and self._unhashed:
            self._read_blocks(list(islice(self._unhashed, _accelerate.THREADS)))
            if time.monotonic() > give_way:
                return None
        return self._digest or blake3(self._hashes).digest()

    def read_some(self, numbers: list[int], kept_from: int) -> list[bytearray | None]:
        data = takewhile(
            range(self.layout.first_data, self.layout.blocks - 1).__contains__, numbers
        )
        return [*self._read_blocks(list(data))] or super().read_some(numbers, kept_from)

    def _read_data(self, number: int, kept_from: int) -> bytearray | None:
        if number != self.layout.end:
            return self._read_blocks([number])[0]
        digest = self.digest()
        return Ending(self.size, digest).pack(number) if digest and self._recheck() else None

    def _read_blocks(self, numbers: list[int]) -> list[bytearray]:
        blocks = []
        for number, (packed, entry) in zip(numbers, map_ahead(self._pack, numbers), strict=True):
            place = (number - self.layout.first_data) * HASH_SIZE
            if number not in self._unhashed and not self._hashes.startswith(hash_of(packed), place):
                raise self._changed(entry)
            self._hashes[place : place + HASH_SIZE] = hash_of(packed)
            self._unhashed.remove(number, number + 1)
            blocks.append(packed)
        return blocks

    def _pack(self, number: int) -> tuple[bytearray, int]:
        """The block, and the last entry that has a part in it."""
        offset, length = self.layout.extent(number)
        draft = Draft(length)
        # Nothing stays open between blocks, as close() may be called during one.
        with explained("read", self.title), Beneath.everything() as disk:
            for entry, at, start, stop in self._scan.manifest.pieces(offset, length):
                self._read_file(disk, entry, at, draft.payload[start:stop])
        return draft.pack(number), entry

    def _read_file(self, disk: Beneath, number: int, offset: int, view: memoryview) -> None:
        entry = self._scan.manifest.entries[number]
        path = self._scan.locate(entry)
        try:
            descriptor = disk.open(path)
            try:
                as_listed = read_into(descriptor, view, offset) == len(view)
                if as_listed and offset + len(view) == entry.size:
                    as_listed = not os.pread(descriptor, 1, entry.size)
                status = os.fstat(descriptor)
            finally:
                os.close(descriptor)
        except OSError as error:
            raise self._unreadable(path, error) from None
        # FUSE corrects the size after a short read, so only the times tell a change from a lie.
        if not as_listed and stamp(status, entry.size) == self._scan.stamps[number]:
            raise false_size_error(path)
        if not as_listed or stamp(status) != self._scan.stamps[number]:
            raise self._changed(number)

    def _recheck(self) -> bool:
        """Whether every file is still as it was listed; False if there is more to look at."""
        entries, give_way = self._scan.manifest.entries, time.monotonic() + TURN
        with explained("read", self.title), Beneath.everything() as disk:
            for number in range(self._rechecked, len(entries)):
                if entries[number].kind == FILE:
                    path = self._scan.locate(entries[number])
                    try:
                        if stamp(disk.status(path)) != self._scan.stamps[number]:
                            raise self._changed(number)
                    except OSError as error:
                        raise self._unreadable(path, error) from None
                if number % 64 == 63 and time.monotonic() > give_way:
                    self._rechecked = number + 1
                    return False
        self._rechecked = 0
        return True

    def _changed(self, entry: int) -> TransferError:
        name = shown(self._scan.manifest.entries[entry].path)
        return TransferError(f"{name} changed while it was being sent")

    def _unreadable(self, path: bytes, error: OSError) -> TransferError:
        if isinstance(error, FileNotFoundError):
            return TransferError(f"{shown(path)} vanished while it was being sent")
        return disk_error("read", path, error)
