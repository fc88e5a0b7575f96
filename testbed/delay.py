"""Joins two TAP devices with a fixed delay, for kernels that have no netem: delay.py A B SECONDS"""

import fcntl
import os
import select
import struct
import sys
import time
from collections import deque
from contextlib import suppress

_TUNSETIFF, _TAP_WITHOUT_HEADER = 0x400454CA, 0x1002
_LIFETIME = 3600


def attach(name):
    descriptor = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
    fcntl.ioctl(descriptor, _TUNSETIFF, struct.pack("16sH22x", name.encode(), _TAP_WITHOUT_HEADER))
    return descriptor


def relay(one, other, delay):
    frames, end = deque(), time.monotonic() + _LIFETIME
    print("ready", flush=True)
    while (now := time.monotonic()) < end:
        while frames and frames[0][0] <= now:
            _, to, frame = frames.popleft()
            os.write(to, frame)
        readable, _, _ = select.select([one, other], [], [], frames[0][0] - now if frames else 1)
        for source in readable:
            with suppress(BlockingIOError):
                for _ in range(64):
                    frame = os.read(source, 2048)
                    frames.append((time.monotonic() + delay, one + other - source, frame))


if __name__ == "__main__":
    relay(attach(sys.argv[1]), attach(sys.argv[2]), float(sys.argv[3]))
