"""The private folder in which a transfer is put together, and the journal that lets it resume.

The journal is a header, then the hash of each stored data block at a fixed place. It is never
synced: on resuming, every block that it lists is read back and checked.
"""

import fcntl
import os
import shutil
import stat
from collections.abc import Iterator
from contextlib import suppress
from struct import Struct

from blake3 import blake3

from fountainnet._errors import TransferError
from fountainnet._text import printable
from fountainnet.files.names import STAGING_NAME
from fountainnet.files.scan import OPEN_FOLDER
from fountainnet.protocol.wire.blocks import HASH_SIZE

JOURNAL_VERSION = 1
_MAGIC = b"fnet-resume\n"
_HEADER = Struct(f">{len(_MAGIC)}sI32s")  # magic, version, identity
_CHUNK = 4096 * HASH_SIZE
_TREE, _JOURNAL = b"tree", b"journal"


def staging_names(out: int | str) -> list[bytes]:
    names = (os.fsencode(name) for name in os.listdir(out) if name.startswith(".fnet-"))
    return sorted(filter(STAGING_NAME.fullmatch, names))


def remove_tree(name: bytes, parent: int) -> None:
    with suppress(FileNotFoundError):
        if not stat.S_ISDIR(os.lstat(name, dir_fd=parent).st_mode):
            os.unlink(name, dir_fd=parent)
            return
        os.chmod(name, 0o700, dir_fd=parent)
        # Folders that were given their final modes may not let their contents go.
        for _, folders, _, descriptor in os.fwalk(name, dir_fd=parent):
            for folder in folders:
                if stat.S_ISDIR(os.lstat(folder, dir_fd=descriptor).st_mode):
                    os.chmod(folder, 0o700, dir_fd=descriptor)
        shutil.rmtree(os.fsdecode(name), dir_fd=parent)


class Staging:
    """Takes over an earlier staging folder for the same top-level names, or makes one."""

    def __init__(self, out: int, top_names: list[bytes], identity: bytes) -> None:
        self._out = out
        key = blake3(b"/".join(top_names)).hexdigest(8).encode()
        self.name, self._folder = self._adopt(key) or self._create(key)
        self._journal = self.tree = -1
        try:
            self._open(_HEADER.pack(_MAGIC, JOURNAL_VERSION, identity))
        except BaseException:
            self.close()
            raise

    def record(self, position: int, block_hash: bytes) -> None:
        os.pwrite(self._journal, block_hash, _HEADER.size + position * HASH_SIZE)

    def recorded(self, count: int) -> Iterator[tuple[int, bytes]]:
        """The positions below `count` that have a hash, with it."""
        for first, chunk in self._chunks(count):
            for at in range(0, len(chunk) - HASH_SIZE + 1, HASH_SIZE):
                if any(block_hash := chunk[at : at + HASH_SIZE]):
                    yield first + at // HASH_SIZE, block_hash

    def digest(self, count: int) -> bytes:
        digest = blake3()
        for _, chunk in self._chunks(count):
            digest.update(chunk)
        return digest.digest()

    def remove(self) -> None:
        remove_tree(self.name, self._out)

    def close(self) -> None:
        for descriptor in (self.tree, self._journal, self._folder):
            if descriptor >= 0:
                os.close(descriptor)

    def _chunks(self, count: int) -> Iterator[tuple[int, bytes]]:
        for at in range(0, count * HASH_SIZE, _CHUNK):
            size = min(_CHUNK, count * HASH_SIZE - at)
            yield at // HASH_SIZE, os.pread(self._journal, size, _HEADER.size + at)

    def _adopt(self, key: bytes) -> tuple[bytes, int] | None:
        for name in staging_names(self._out):
            if key in name and (folder := self._lock(name)) is not None:
                return name, folder
        return None

    def _create(self, key: bytes) -> tuple[bytes, int]:
        name = b".fnet-%s-%s" % (key, os.urandom(6).hex().encode())
        os.mkdir(name, 0o700, dir_fd=self._out)
        folder = os.open(name, OPEN_FOLDER, dir_fd=self._out)
        fcntl.flock(folder, fcntl.LOCK_EX)
        return name, folder

    def _lock(self, name: bytes) -> int | None:
        """Only a folder of our own, that nobody else can write to and no transfer is using."""
        try:
            folder = os.open(name, OPEN_FOLDER, dir_fd=self._out)
        except OSError:
            return None
        with suppress(OSError):
            status = os.fstat(folder)
            if status.st_uid == os.geteuid() and not status.st_mode & 0o022:
                fcntl.flock(folder, fcntl.LOCK_EX | fcntl.LOCK_NB)
                return folder
        os.close(folder)
        return None

    def _open(self, header: bytes) -> None:
        flags = os.O_RDWR | os.O_NOFOLLOW
        found = b""
        with suppress(OSError):
            self._journal = os.open(_JOURNAL, flags, dir_fd=self._folder)
            found = os.pread(self._journal, _HEADER.size, 0)
            self.tree = os.open(_TREE, OPEN_FOLDER, dir_fd=self._folder)
        if len(found) == _HEADER.size and found.startswith(_MAGIC):
            version = _HEADER.unpack(found)[1]
            if JOURNAL_VERSION < version < 1000:  # anything larger is damage
                raise TransferError(
                    f"{printable(self.name)} is from a newer fnet: upgrade, or delete that folder"
                )
        self.resumed = found == header and self.tree >= 0
        if self.resumed:
            return
        for descriptor in {self._journal, self.tree} - {-1}:
            os.close(descriptor)
        self._journal = self.tree = -1
        remove_tree(_JOURNAL, self._folder)
        remove_tree(_TREE, self._folder)
        os.mkdir(_TREE, 0o700, dir_fd=self._folder)
        self.tree = os.open(_TREE, OPEN_FOLDER, dir_fd=self._folder)
        self._journal = os.open(
            _JOURNAL, flags | os.O_CREAT | os.O_EXCL, 0o600, dir_fd=self._folder
        )
        os.write(self._journal, header)
