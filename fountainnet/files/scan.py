"""Walks the paths to send. A symlink is followed only if the user named it."""

import logging
import os
import stat
from array import array
from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

from fountainnet._errors import TransferError, UsageError
from fountainnet._text import printable
from fountainnet.files.faults import Stopped, explained
from fountainnet.files.manifest import FILE, FOLDER, SYMLINK, Entry, Manifest
from fountainnet.files.names import join_name, split_path
from fountainnet.protocol.wire.limits import MAX_ENTRIES

log = logging.getLogger("fountainnet")
PathLike = str | bytes | os.PathLike[str]
OPEN_FOLDER = os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW


class Root(NamedTuple):
    """Something that is sent under a top-level name."""

    name: bytes
    path: bytes
    status: os.stat_result
    target: bytes = b""


class Scan(NamedTuple):
    manifest: Manifest
    roots: dict[bytes, bytes]  # top-level name -> where it is
    stamps: "array[int]"

    def locate(self, entry: Entry) -> bytes:
        top, slash, rest = entry.path.partition(b"/")
        return self.roots[top] + slash + rest


def stamp(status: os.stat_result) -> int:
    """Changes when the file does, or when another takes its place."""
    if stat.S_ISBLK(status.st_mode):
        return status.st_rdev
    return hash(
        (status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    )


def find_roots(paths: Sequence[PathLike]) -> list[Root]:
    roots: dict[bytes, Root] = {}
    for path in map(os.fsencode, paths):
        with explained("read", path):
            status = os.stat(path)
            if not any(test(status.st_mode) for test in (stat.S_ISREG, stat.S_ISDIR, stat.S_ISBLK)):
                raise UsageError(f"{printable(path)} is not a file, a folder or a block device")
            os.close(os.open(path, os.O_RDONLY))
        name = os.path.basename(os.path.abspath(path))
        if not name:
            raise UsageError("/ has no name to arrive under: list the folders in it instead")
        root = Root(join_name(b"", name), os.path.realpath(path), status)
        if roots.setdefault(name, root).path != root.path:
            raise UsageError(f"two paths would both arrive as {printable(name)}")
    if not roots:
        raise UsageError("there is nothing to send")
    return list(roots.values())


def select_roots(offered: list[Root], asked: Sequence[bytes]) -> list[Root]:
    """What a client asks for: paths from an offered name, or inside an offered folder."""
    chosen: dict[bytes, Root] = {}
    for path in asked:
        names = split_path(path)
        starts = [(root, names[1:]) for root in offered if root.name == names[0]]
        starts += [(root, names) for root in offered]
        found = next((r for root, rest in starts if (r := _descend(root, rest))), None)
        if found is None:
            raise TransferError(f"{printable(path)} is not offered here")
        if chosen.setdefault(join_name(b"", found.name), found).path != found.path:
            raise TransferError(f"two of the paths would both arrive as {printable(found.name)}")
    return list(chosen.values()) if asked else offered


def _descend(root: Root, names: list[bytes]) -> Root | None:
    for name in names:
        try:
            folder = _open_folder(root.path, root.status)
        except (OSError, TransferError):
            return None
        try:
            root = Root(name, root.path + b"/" + name, *_inspect(name, folder))
        except OSError:
            return None
        finally:
            os.close(folder)
    return root if not names or _kind(root.status) is not None else None


def _open_folder(path: bytes, expected: os.stat_result) -> int:
    """Comparing inodes shows up a folder on the way that has been swapped for a symlink."""
    folder = os.open(path, OPEN_FOLDER)
    if os.path.samestat(os.fstat(folder), expected):
        return folder
    os.close(folder)
    raise TransferError(f"{printable(path)} changed while being read")


def _inspect(name: bytes, folder: int) -> tuple[os.stat_result, bytes]:
    status = os.lstat(name, dir_fd=folder)
    return status, os.readlink(name, dir_fd=folder) if stat.S_ISLNK(status.st_mode) else b""


def _kind(status: os.stat_result) -> int | None:
    return _KINDS.get(stat.S_IFMT(status.st_mode))


_KINDS = {stat.S_IFREG: FILE, stat.S_IFDIR: FOLDER, stat.S_IFLNK: SYMLINK}


class _Walk:
    def __init__(self) -> None:
        self.entries: list[Entry] = []
        self.stamps = array("q")
        self.allocated = 0
        self.folders: deque[tuple[bytes, bytes, os.stat_result]] = deque()

    def add(self, path: bytes, place: bytes, status: os.stat_result, target: bytes) -> None:
        kind = _kind(status)
        if kind is None:
            log.warning("skipping %s: not a file, folder or symlink", printable(place))
            return
        size = status.st_size if kind == FILE else 0
        self.append(
            Entry(kind, path, status.st_mode & 0o1777, status.st_mtime_ns, size, target), status
        )
        self.allocated += min(size, 512 * status.st_blocks)
        if kind == FOLDER:
            self.folders.append((path, place, status))

    def add_device(self, root: Root) -> None:
        with explained("read", root.path), open(root.path, "rb", buffering=0) as device:
            size = device.seek(0, os.SEEK_END)
        # How much of it is zeros is unknown, so nothing is claimed for the free-space check.
        self.append(Entry(FILE, root.name, 0o600, root.status.st_mtime_ns, size), root.status)

    def append(self, entry: Entry, status: os.stat_result) -> None:
        if len(self.entries) == MAX_ENTRIES:
            raise TransferError(f"a transfer holds at most {MAX_ENTRIES} files and folders")
        self.entries.append(entry)
        self.stamps.append(stamp(status))

    def list_next_folder(self) -> None:
        path, place, status = self.folders.popleft()
        with explained("read", place):
            folder = _open_folder(place, status)
            try:
                for name in sorted(map(os.fsencode, os.listdir(folder))):
                    self.add(join_name(path, name), place + b"/" + name, *_inspect(name, folder))
            finally:
                os.close(folder)


def scan(roots: list[Root], stopped: Callable[[], bool] = bool) -> Scan:
    walk = _Walk()
    for root in sorted(roots, key=lambda root: root.name):
        if stat.S_ISBLK(root.status.st_mode):
            walk.add_device(root)
        else:
            walk.add(*root)
    while walk.folders:
        if stopped():
            raise Stopped
        walk.list_next_folder()
    manifest = Manifest(walk.entries, walk.allocated)
    return Scan(manifest, {root.name: root.path for root in roots}, walk.stamps)
