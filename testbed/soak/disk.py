"""A real folder that behaves as the least reliable disk that POSIX allows.

While the product's code runs, its system calls pass through here. A sync records what is durable:
a file's bytes, or a folder's names. At a power cut, each other change may or may not survive.
"""

import errno
import os
import shutil
import stat
import time
from collections import Counter
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

from fountainnet.files import durability

_CALLS = (
    *("open", "preadv", "pwrite", "write", "ftruncate", "chmod", "utime"),
    *("mkdir", "rmdir", "unlink", "symlink", "rename", "replace"),
)
_PAGE, _MTIME = 4096, 10**18
EPOCH = 4_000_000_000  # later than the real change times that the product compares it with


class File(NamedTuple):
    data: bytes
    mode: int = 0o644
    mtime: int = _MTIME


class Link(NamedTuple):
    target: str


def lay_out(folder, image):
    """An image is a dict from names to a File, a Link or another image."""
    os.makedirs(folder, 0o700, exist_ok=True)
    for name, node in image.items():
        path = os.path.join(folder, name)
        if isinstance(node, Link):
            os.symlink(node.target, path)
            os.utime(path, ns=(_MTIME, _MTIME), follow_symlinks=False)
        elif isinstance(node, File):
            with open(path, "wb") as file:
                file.write(node.data)
            os.chmod(path, node.mode)
            os.utime(path, ns=(node.mtime, node.mtime))
        else:
            lay_out(path, node)
    os.utime(folder, ns=(_MTIME, _MTIME))


class Disk:
    def __init__(self, root, image, clock, random):
        self.root, self._clock, self._random = root, clock, random
        self.triggers = {}  # (call, count) -> what to do just before it
        self.after_rename = bool
        self.dead = False  # its process is gone, so nothing more reaches it
        self._counts, self._inside = Counter(), False
        self._open = {}  # inode -> a descriptor, which also keeps its number from being reused
        self.replace_with(image)

    def replace_with(self, image):
        self.close()
        lay_out(self.root, image)
        self._top = self._hold(self.root, None)
        self._synced = {}
        self._sync_all()

    def close(self):
        while self._open:
            os.close(self._open.popitem()[1])
        if os.path.exists(self.root):
            shutil.rmtree(self.root)

    def arm(self, call, count, action):
        self.triggers[call, self._counts[call] + count] = action

    def image(self, names_survive, data_survives):
        """What a power cut would leave. Each argument is the chance for one unsynced change."""
        return self._image(self._top, names_survive, data_survives)

    def cut_power(self):
        chances = (self._random.choice([0, 0.5, 1]) for _ in range(2))
        self.replace_with(self.image(*chances))

    @contextmanager
    def in_use(self):
        """The product's clock and randomness are replaced too, so that a seed replays exactly."""
        now = self._clock.now
        sync_all = partial(self._call, "fsync", lambda _: self._sync_all())
        patches = [(os, call, partial(self._call, call, getattr(os, call))) for call in _CALLS] + [
            (os, "fsync", partial(self._call, "fsync", self._sync)),
            (durability, "_sync_file_system", sync_all),
            (os, "urandom", self._random.randbytes),
            (time, "monotonic", lambda: now),
            (time, "time_ns", lambda: EPOCH * 10**9 + round(now * 1e9)),
        ]
        originals = [(module, name, getattr(module, name)) for module, name, _ in patches]
        try:
            for patch in patches:
                setattr(*patch)
            yield
        finally:
            for original in originals:
                setattr(*original)

    def _call(self, call, real, *arguments, **keywords):
        if self._inside:
            return real(*arguments, **keywords)
        self._inside = True
        try:
            self._counts[call] += 1
            self.triggers.pop((call, self._counts[call]), bool)()
            if self.dead:
                raise OSError(errno.EIO, "the process is dead")
            result = real(*arguments, **keywords)
            if call == "rename":
                self.after_rename()
            return result
        finally:
            self._inside = False

    def _hold(self, name, folder):
        inode = os.lstat(name, dir_fd=folder).st_ino
        if inode not in self._open:
            self._open[inode] = os.open(name, os.O_RDONLY, dir_fd=folder)
        return inode

    def _current(self, descriptor):
        """A File, or a folder's names, each with a Link or an inode."""
        status = os.fstat(descriptor)
        if not stat.S_ISDIR(status.st_mode):
            data = os.pread(descriptor, status.st_size, 0)
            return File(data, stat.S_IMODE(status.st_mode), status.st_mtime_ns)
        return {
            entry.name: Link(os.readlink(entry.name, dir_fd=descriptor))
            if entry.is_symlink()
            else self._hold(entry.name, descriptor)
            for entry in list(os.scandir(descriptor))
        }

    def _sync(self, descriptor):
        inode = os.fstat(descriptor).st_ino
        if inode not in self._open:
            # A duplicate would share its lock.
            self._open[inode] = os.open(f"/dev/fd/{descriptor}", os.O_RDONLY)
        self._synced[inode] = self._current(self._open[inode])

    def _sync_all(self, inode=None):
        inode = inode or self._top
        found = self._synced[inode] = self._current(self._open[inode])
        for child in found.values() if isinstance(found, dict) else ():
            if not isinstance(child, Link):
                self._sync_all(child)

    def _image(self, inode, names_survive, data_survives):
        current = self._current(self._open[inode])
        if isinstance(current, File):
            return self._torn(self._synced.get(inode, File(b"", 0o600)), current, data_survives)
        synced, image = self._synced.get(inode, {}), {}
        for name in sorted(synced | current):
            node = (current if self._happens(names_survive) else synced).get(name)
            if isinstance(node, int):
                node = self._image(node, names_survive, data_survives)
            if node is not None:
                image[name] = node
        return image

    def _torn(self, synced, current, survives):
        kept = current if self._happens(survives) else synced  # its size, mode and time
        pages = (
            (current if self._happens(survives) else synced)
            .data[at : at + _PAGE]
            .ljust(_PAGE, b"\0")
            for at in range(0, len(kept.data), _PAGE)
        )
        return kept._replace(data=b"".join(pages)[: len(kept.data)])

    def _happens(self, chance):
        return chance if chance in (0, 1) else self._random.random() < chance
