"""Compares trees of files."""

import os
import stat

from blake3 import blake3


def digest(path):
    hasher = blake3()
    with open(path, "rb") as file:
        while chunk := file.read(1 << 22):
            hasher.update(chunk)
    return hasher.hexdigest()


def snapshot(root):
    """Every path's kind, mode, time and contents."""
    root, found = os.fsencode(root), {}
    paths = [root]
    for folder, folders, files in os.walk(root):
        paths += [os.path.join(folder, name) for name in folders + files]
    for path in paths:
        status, contents = os.lstat(path), None
        if stat.S_ISLNK(status.st_mode):
            contents = os.readlink(path)
        elif stat.S_ISREG(status.st_mode):
            contents = digest(path)
        found[os.path.relpath(path, root)] = status.st_mode, status.st_mtime_ns, contents
    return found
