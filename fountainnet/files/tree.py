"""A manifest's files under one folder: reading them back, writing blocks, and setting metadata."""

import errno
import os
import stat
from contextlib import suppress

from fountainnet.files.faults import disk_error
from fountainnet.files.manifest import FILE, FOLDER, SYMLINK, Entry, Manifest, Piece
from fountainnet.files.sources.tree import read_into
from fountainnet.files.staging import remove_tree
from fountainnet.protocol.wire.blocks import Block, Draft, Layout, hash_of

_FEW = 32  # entries that are quicker to sync one by one than with their whole file system
_WRITE_BACK_FROM = 256 << 10
_READ = os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK


def block_hash(folder: int, manifest: Manifest, layout: Layout, number: int) -> bytes:
    """The hash that a data block has on disk. What is missing reads as zeros."""
    offset, length = layout.extent(number)
    draft = Draft(length)
    for entry, at, start, stop in manifest.pieces(offset, length):
        with suppress(OSError):
            descriptor = os.open(manifest.entries[entry].path, _READ, dir_fd=folder)
            try:
                read_into(descriptor, draft.payload[start:stop], at)
            finally:
                os.close(descriptor)
    return hash_of(draft.pack(number))


def set_metadata(entry: Entry, where: int, mode: int | None = None) -> None:
    """A file system that has no modes or times still gets the bytes."""
    try:
        os.chmod(where, entry.mode if mode is None else mode)
        os.utime(where, ns=(entry.mtime, entry.mtime))
    except OSError as error:
        if error.errno not in (errno.EPERM, errno.ENOTSUP, errno.ENOSYS):
            raise


def sync(folder: int, paths: list[bytes]) -> None:
    """Make these paths, and the folder itself, durable."""
    if len(paths) > _FEW:
        _sync_file_system(folder)
        return
    for path in paths:
        try:
            descriptor = os.open(path, _READ, dir_fd=folder)
        except PermissionError:
            _sync_file_system(folder)
            return
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    os.fsync(folder)


def _sync_file_system(folder: int) -> None:
    import ctypes

    syncfs = getattr(ctypes.CDLL(None, use_errno=True), "syncfs", None)
    if syncfs is None:
        os.sync()
    elif syncfs(folder):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


class TreeWriter:
    """Writes into a staging folder. Symlinks are made last, so nothing is written through one."""

    def __init__(self, folder: int, manifest: Manifest, resumed: bool) -> None:
        self._folder, self.manifest = folder, manifest
        self._resumed = resumed  # so there may be stale bytes where a block has zeros
        self._finished = bytearray(len(manifest.entries))
        for entry in manifest.entries:
            if entry.kind == FOLDER:
                self._make_folder(entry.path)

    def write(self, offset: int, block: Block) -> None:
        stretches = block.pieces[::-1]
        for piece in self.manifest.pieces(offset, block.length):
            while stretches and stretches[-1][0] + len(stretches[-1][1]) <= piece.start:
                stretches.pop()
            try:
                self._write_piece(piece, stretches)
            except OSError as error:
                raise disk_error("write", self.manifest.entries[piece.entry].path, error) from None

    def finish(self) -> None:
        """Give everything its size, mode and time, and make it durable."""
        entries = self.manifest.entries
        for entry, finished in zip(reversed(entries), reversed(self._finished), strict=True):
            try:
                if not finished:
                    self._finish_entry(entry)
            except OSError as error:
                raise disk_error("write", entry.path, error) from None
        sync(self._folder, [entry.path for entry in entries if entry.kind != SYMLINK])

    def _make_folder(self, path: bytes) -> None:
        try:
            os.mkdir(path, 0o700, dir_fd=self._folder)
        except FileExistsError:
            if not stat.S_ISDIR(os.lstat(path, dir_fd=self._folder).st_mode):
                os.unlink(path, dir_fd=self._folder)
                os.mkdir(path, 0o700, dir_fd=self._folder)

    def _open(self, path: bytes, flags: int = 0) -> int:
        flags |= os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW
        try:
            return os.open(path, flags, 0o600, dir_fd=self._folder)
        except PermissionError:  # it was given a read-only mode before a resume or a refetch
            os.chmod(path, 0o600, dir_fd=self._folder)
            return os.open(path, flags, 0o600, dir_fd=self._folder)

    def _write_piece(self, piece: Piece, stretches: list[tuple[int, memoryview]]) -> None:
        number, offset, start, stop = piece
        entry = self.manifest.entries[number]
        whole = stop - start == entry.size
        descriptor = self._open(entry.path, os.O_TRUNC if whole and self._resumed else 0)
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
            if stop - start >= _WRITE_BACK_FROM and hasattr(os, "posix_fadvise"):
                # Starts the write to disk now, so that the final sync is short.
                os.posix_fadvise(descriptor, offset, stop - start, os.POSIX_FADV_DONTNEED)
            if whole and at == stop and entry.mode & stat.S_IRUSR:
                set_metadata(entry, descriptor)
                self._finished[number] = True
        finally:
            os.close(descriptor)

    def _finish_entry(self, entry: Entry) -> None:
        if entry.kind == SYMLINK:
            remove_tree(entry.path, self._folder)
            os.symlink(entry.target, entry.path, dir_fd=self._folder)
            times = entry.mtime, entry.mtime
            os.utime(entry.path, ns=times, dir_fd=self._folder, follow_symlinks=False)
            return
        is_file = entry.kind == FILE
        where = (
            self._open(entry.path) if is_file else os.open(entry.path, _READ, dir_fd=self._folder)
        )
        try:
            if is_file:
                os.ftruncate(where, entry.size)
            # A folder cannot be moved or emptied without these, so its exact mode comes later.
            set_metadata(entry, where, None if is_file else entry.mode | 0o700)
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
