"""A manifest's files under one folder: reading them back, writing blocks, and setting metadata."""

import os
import stat

from fountainnet.files.beneath import Beneath
from fountainnet.files.durability import sync
from fountainnet.files.faults import disk_error, explained, if_supported
from fountainnet.files.manifest import FILE, FOLDER, SYMLINK, Entry, Manifest, Piece
from fountainnet.files.sources.tree import read_into
from fountainnet.protocol.wire.blocks import Block, Draft, Layout, hash_of

_WRITE_BACK_FROM = 256 << 10


def is_alike(top: Beneath, entry: Entry, found: os.stat_result) -> bool:
    """In kind, size and target. A file's bytes may still differ."""
    if entry.kind == FILE:
        return stat.S_ISREG(found.st_mode) and found.st_size == entry.size
    if entry.kind == SYMLINK:
        return stat.S_ISLNK(found.st_mode) and top.target(entry.path) == entry.target
    return stat.S_ISDIR(found.st_mode)


def block_hash(top: Beneath, manifest: Manifest, layout: Layout, number: int) -> bytes:
    """The hash that a data block has on disk; empty if unreadable. Past a file's end are zeros."""
    offset, length = layout.extent(number)
    draft = Draft(length)
    for entry, at, start, stop in manifest.pieces(offset, length):
        try:
            with top.opened(manifest.entries[entry].path) as descriptor:
                found = read_into(descriptor, draft.payload[start:stop], at)
        except OSError:
            return b""
        draft.payload[start + found : stop] = bytes(stop - start - found)
    return hash_of(draft.pack(number))


def set_metadata(entry: Entry, where: int, mode: int | None = None) -> None:
    """A file system that has no modes or times still gets the bytes."""
    if_supported(os.chmod, where, entry.mode if mode is None else mode)
    if_supported(os.utime, where, ns=(entry.mtime, entry.mtime))


def open_to_write(top: Beneath, path: bytes) -> int:
    try:
        return top.open(path, os.O_RDWR)
    except PermissionError:  # it was given a read-only mode before a resume or a refetch
        top.chmod(path, 0o600)
        return top.open(path, os.O_RDWR)


class TreeWriter:
    """Fills a skeleton. Only its blocks make a file longer, so its size shows that they came."""

    def __init__(self, top: Beneath, manifest: Manifest, resumed: bool) -> None:
        self._top, self.manifest = top, manifest
        self._resumed = resumed  # so there may be stale bytes where a block has zeros
        self._finished = bytearray(len(manifest.entries))

    def write(self, offset: int, block: Block) -> None:
        stretches = block.pieces[::-1]
        for piece in self.manifest.pieces(offset, block.length):
            while stretches and stretches[-1][0] + len(stretches[-1][1]) <= piece.start:
                stretches.pop()
            try:
                self._write_piece(piece, stretches)
            except OSError as error:
                raise disk_error("write", self.manifest.entries[piece.entry].path, error) from None

    def keep(self, offset: int, length: int) -> None:
        """Take over a block that is there already, but for zeros past the end of a file."""
        for number, at, start, stop in self.manifest.pieces(offset, length):
            path, end = self.manifest.entries[number].path, at + stop - start
            with explained("write", path):
                if self._top.status(path).st_size < end:
                    self._write_piece(Piece(number, end - 1, 0, 1), [])

    def finish(self) -> None:
        """Give everything its mode and time, and make it durable."""
        entries = self.manifest.entries
        for entry, finished in zip(entries, self._finished, strict=True):
            try:
                if not finished:
                    self._finish_entry(entry)
            except OSError as error:
                raise disk_error("write", entry.path, error) from None
        sync(self._top, [entry.path for entry in entries if entry.kind != SYMLINK])

    def _write_piece(self, piece: Piece, stretches: list[tuple[int, memoryview]]) -> None:
        number, offset, start, stop = piece
        entry, length = self.manifest.entries[number], stop - start
        descriptor = open_to_write(self._top, entry.path)
        try:
            at = start
            for begins, data in reversed(stretches):
                if begins >= stop:
                    break
                if begins > at and self._resumed:
                    _clear(descriptor, offset + at - start, begins - at)
                at = max(at, begins)
                part = data[at - begins : stop - begins]
                _write_all(descriptor, part, offset + at - start)
                at += len(part)
            if at < stop and self._resumed:
                _clear(descriptor, offset + at - start, stop - at)
            if at < stop and os.fstat(descriptor).st_size < offset + length:
                os.ftruncate(descriptor, offset + length)
            if length >= _WRITE_BACK_FROM and hasattr(os, "posix_fadvise"):
                # Starts the write to disk now, so that the final sync is short.
                if_supported(os.posix_fadvise, descriptor, offset, length, os.POSIX_FADV_DONTNEED)
            if length == entry.size and entry.mode & stat.S_IRUSR:
                set_metadata(entry, descriptor)
                self._finished[number] = True
        finally:
            os.close(descriptor)

    def _finish_entry(self, entry: Entry) -> None:
        if entry.kind == SYMLINK:
            folder, name = self._top.locate(entry.path)
            times = entry.mtime, entry.mtime
            if_supported(os.utime, name, ns=times, dir_fd=folder, follow_symlinks=False)
            return
        is_folder = entry.kind == FOLDER
        where = self._top.open(entry.path) if is_folder else open_to_write(self._top, entry.path)
        try:
            # A folder cannot be moved or emptied without these, so its exact mode comes later.
            set_metadata(entry, where, entry.mode | 0o700 if is_folder else None)
        finally:
            os.close(where)


def _write_all(descriptor: int, data: memoryview | bytes, offset: int) -> None:
    while data:
        written = os.pwrite(descriptor, data, offset)
        data, offset = data[written:], offset + written


def _clear(descriptor: int, offset: int, length: int) -> None:
    found = os.pread(descriptor, length, offset)
    if found != (zeros := bytes(len(found))):
        _write_all(descriptor, zeros, offset)
