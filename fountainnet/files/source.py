"""Where a sender's blocks come from. Calls block, so they run on a worker thread."""

import os
import time
from abc import ABC, abstractmethod
from threading import Condition, Thread
from typing import BinaryIO

from blake3 import blake3

from fountainnet._errors import TransferError
from fountainnet._text import printable
from fountainnet.files.faults import disk_error
from fountainnet.files.manifest import FILE, Entry, Manifest
from fountainnet.files.names import join_name
from fountainnet.files.scan import Scan, stamp
from fountainnet.protocol.ranges import Ranges
from fountainnet.protocol.wire.blocks import HASH_SIZE, Draft, Ending, Layout, hash_of, pack

_TURN = 0.1  # seconds after which read() gives way, so that other blocks can be asked for
_FLUSH_AFTER = 0.25  # seconds that a slow pipe's bytes wait for company


class Source(ABC):
    def __init__(self, manifest: Manifest, data_size: int | None, span: int) -> None:
        self.title = manifest.top[0]
        self._listing = manifest.pack()
        self.manifest_hash = blake3(self._listing).digest()
        self.layout = Layout(len(self._listing), data_size, span)
        self.size = data_size or 0  # of a pipe, so far

    def read(self, number: int, kept_from: int = 0) -> bytearray | None:
        """The packed block, or None if it is not ready. Those before `kept_from` may be dropped."""
        if number >= self.layout.first_data:
            return self._read_data(number, kept_from)
        offset, length = self.layout.extent(number)
        return pack(number, memoryview(self._listing)[offset : offset + length])

    def close(self) -> None:  # noqa: B027
        """Let go of whatever is held."""

    @abstractmethod
    def _read_data(self, number: int, kept_from: int) -> bytearray | None: ...


def read_into(descriptor: int, view: memoryview, offset: int) -> bool:
    """False if the file ends before the view is full."""
    while view and (count := os.preadv(descriptor, [view], offset)):
        view, offset = view[count:], offset + count
    return not view


class TreeSource(Source):
    """Files, folders and block devices."""

    def __init__(self, scan: Scan, span: int) -> None:
        super().__init__(scan.manifest, scan.manifest.size, span)
        self._scan = scan
        first, end = self.layout.first_data, self.layout.blocks - 1
        self._hashes = bytearray((end - first) * HASH_SIZE)
        self._unhashed = Ranges([first, end] if first < end else [])
        self._digest: bytes | None = None
        self._rechecked = 0

    @property
    def identity(self) -> bytes:
        """The same for as long as no file changes."""
        return blake3(
            b"%s %d %s" % (self.manifest_hash, self.layout.span, self._scan.stamps)
        ).digest()

    def digest(self) -> bytes | None:
        """The digest of the data. Until every block has been read, reads some and returns None."""
        give_way = time.monotonic() + _TURN
        while self._digest is None and (number := self._unhashed.first()) is not None:
            self._read_block(number)
            if time.monotonic() > give_way:
                return None
        return self._digest or blake3(self._hashes).digest()

    def assume_digest(self, digest: bytes) -> None:
        """Take the digest of an earlier source with the same identity."""
        self._digest = digest

    def content(self, digest: bytes) -> bytes:
        return blake3(self._scan.manifest.shape() + digest).digest()

    def _read_data(self, number: int, kept_from: int) -> bytearray | None:
        if number != self.layout.end:
            return self._read_block(number)
        digest = self.digest()
        return Ending(self.size, digest).pack(number) if digest and self._recheck() else None

    def _read_block(self, number: int) -> bytearray:
        offset, length = self.layout.extent(number)
        draft = Draft(length)
        for entry, at, start, stop in self._scan.manifest.pieces(offset, length):
            self._read_file(entry, at, draft.payload[start:stop])
        packed = draft.pack(number)
        place = (number - self.layout.first_data) * HASH_SIZE
        if number not in self._unhashed and not self._hashes.startswith(hash_of(packed), place):
            raise self._changed(entry)
        self._hashes[place : place + HASH_SIZE] = hash_of(packed)
        self._unhashed.remove(number, number + 1)
        return packed

    def _read_file(self, entry: int, offset: int, view: memoryview) -> None:
        path = self._scan.locate(self._scan.manifest.entries[entry])
        try:
            descriptor = os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)
            try:
                whole = read_into(descriptor, view, offset)
                status = os.fstat(descriptor)
            finally:
                os.close(descriptor)
        except OSError as error:
            raise self._unreadable(path, error) from None
        if not whole or stamp(status) != self._scan.stamps[entry]:
            raise self._changed(entry)

    def _recheck(self) -> bool:
        """Whether every file is still as it was listed; False if there is more to look at."""
        entries, give_way = self._scan.manifest.entries, time.monotonic() + _TURN
        for number in range(self._rechecked, len(entries)):
            if entries[number].kind == FILE:
                path = self._scan.locate(entries[number])
                try:
                    if stamp(os.lstat(path)) != self._scan.stamps[number]:
                        raise self._changed(number)
                except OSError as error:
                    raise self._unreadable(path, error) from None
            if number % 1024 == 1023 and time.monotonic() > give_way:
                self._rechecked = number + 1
                return False
        self._rechecked = 0
        return True

    def _changed(self, entry: int) -> TransferError:
        name = printable(self._scan.manifest.entries[entry].path)
        return TransferError(f"{name} changed while it was being sent")

    def _unreadable(self, path: bytes, error: OSError) -> TransferError:
        if isinstance(error, FileNotFoundError):
            return TransferError(f"{printable(path)} vanished while it was being sent")
        return disk_error("read", path, error)


class PipeSource(Source):
    """A stream of unknown length. Only the blocks that a receiver may still need are held."""

    def __init__(self, stream: BinaryIO, name: bytes, span: int) -> None:
        entry = Entry(FILE, join_name(b"", name), 0o644, time.time_ns())
        super().__init__(Manifest([entry], 0), None, span)
        self._blocks: dict[int, bytearray] = {}
        self._next = self.layout.first_data
        self._digest = blake3()
        self._change = Condition()
        self._pending = bytearray()
        self._pending_since = 0.0
        self._outcome: Exception | bool = False  # True at the end of the stream
        # A read can block for ever, so it has a thread that nothing waits for.
        Thread(target=self._fill, args=[stream], daemon=True).start()

    def close(self) -> None:
        with self._change:
            self._outcome = self._outcome or TransferError("the stream was closed")
            self._change.notify_all()

    def _fill(self, stream: BinaryIO) -> None:
        read = getattr(stream, "read1", stream.read)
        while not self._outcome:
            try:
                data = read(self.layout.span - len(self._pending))
            except (OSError, ValueError) as error:
                data = TransferError(f"cannot read the stream: {error}")
            if data is None:  # another program left the pipe non-blocking
                time.sleep(0.002)
                continue
            with self._change:
                if isinstance(data, Exception) or not data:
                    self._outcome = self._outcome or data or True
                else:
                    self._pending_since = self._pending_since if self._pending else time.monotonic()
                    self._pending += data
                if self._is_cuttable():
                    self._change.notify_all()
                self._change.wait_for(
                    lambda: self._outcome or len(self._pending) < self.layout.span
                )

    def _is_cuttable(self) -> bool:
        stale = bool(self._pending) and time.monotonic() - self._pending_since >= _FLUSH_AFTER
        return bool(self._outcome) or stale or len(self._pending) == self.layout.span

    def _read_data(self, number: int, kept_from: int) -> bytearray | None:
        self._blocks = {
            n: block for n, block in self._blocks.items() if n >= min(number, kept_from)
        }
        if number >= self._next:
            self._cut()
        return self._blocks.get(number)

    def _cut(self) -> None:
        with self._change:
            if not self._change.wait_for(self._is_cuttable, _TURN):
                return
            if isinstance(self._outcome, Exception):
                raise self._outcome
            data, self._pending = self._pending, bytearray()
            self._change.notify_all()
        if data:
            block = pack(self._next, data)
            self._digest.update(hash_of(block))
            self.size += len(data)
        else:
            block = Ending(self.size, self._digest.digest()).pack(self._next)
        self._blocks[self._next] = block
        self._next += 1
