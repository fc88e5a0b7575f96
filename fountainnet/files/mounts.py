"""Which mount something open is on. Only Linux tells."""

import re
from contextlib import suppress
from pathlib import Path


def mount_of(descriptor: int) -> int | None:
    """Unlike a device number, this tells a bind mount from the disk that it shows."""
    match = re.search(rb"^mnt_id:\s*(\d+)", _read(f"/proc/self/fdinfo/{descriptor}"), re.MULTILINE)
    return int(match[1]) if match else None


def file_system_of(descriptor: int) -> bytes | None:
    if (mount := mount_of(descriptor)) is None:
        return None
    match = re.search(rb"^%d .*? - (\S+)" % mount, _read("/proc/self/mountinfo"), re.MULTILINE)
    return match[1] if match else None


def _read(path: str) -> bytes:
    with suppress(OSError):
        return Path(path).read_bytes()
    return b""
