"""Times whole commands, and makes the files that they send."""

import mmap
import os
import random
import re
import select
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

FNET = str(Path(sys.executable).with_name("fnet"))
REPEATS = 3
MB = 1_000_000
IN_MEMORY = "/dev/shm"  # so that no tool waits for a disk, whether or not it syncs


class Watched:
    """A process whose CPU time and peak memory are noted while it runs."""

    def __init__(self, command, **options):
        silent = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        self.process = subprocess.Popen([str(word) for word in command], **silent | options)
        self.cpu = self.memory = 0
        self.status = None

    def look(self):
        """Whether it has ended. rusage's peak would include the parent's memory."""
        if self.status is None:
            with suppress(OSError, TypeError):
                text = Path(f"/proc/{self.process.pid}/status").read_text()
                self.memory = 1024 * int(re.search(r"VmHWM:\s*(\d+)", text)[1])
            pid, status, usage = os.wait4(self.process.pid, os.WNOHANG)
            if pid:
                self.status = self.process.returncode = os.waitstatus_to_exitcode(status)
                self.cpu = usage.ru_utime + usage.ru_stime
        return self.status is not None

    def wait(self, limit, others=()):
        """Whether it ended in time. The others are watched meanwhile."""
        deadline, ending = (
            time.monotonic() + limit,
            os.pidfd_open(self.process.pid) if self.status is None else None,
        )
        while not self.look() and time.monotonic() < deadline:
            select.select([ending], [], [], 0.05)
            for other in others:
                other.look()
        if ending:
            os.close(ending)
        return self.status is not None

    def stop(self):
        if not self.look():
            os.kill(self.process.pid, signal.SIGKILL)
            self.wait(10)


class Run(NamedTuple):
    seconds: float
    wire: float = 0.0  # bytes on the wire, with all headers, per file byte
    sender_cpu: float = 0.0
    receiver_cpu: float = 0.0  # of the busiest
    sender_memory: int = 0
    receiver_memory: int = 0


@contextmanager
def warm_memory(size):
    """Leaves this much free memory that the kernel has touched, and cannot give away.

    A virtual machine hands large free stretches back to its host, and each page of those then costs
    a fault to the first tool that writes to it. Keeping a page in every megabyte leaves no such
    stretch.
    """
    with mmap.mmap(-1, size + MB, mmap.MAP_PRIVATE | mmap.MAP_POPULATE) as ballast:
        for start in range(0, size, 1 << 20):
            ballast.madvise(mmap.MADV_DONTNEED, start, (1 << 20) - mmap.PAGESIZE)
        yield


def race(send, receive, limit):
    """From the sender's start to its exit, with the receivers waiting. None if it fails."""
    receivers = [Watched(command) for command in receive]
    sender = None
    try:
        time.sleep(0.5 + 0.2 * len(receivers))
        began = time.monotonic()
        sender = Watched(send)
        if not sender.wait(limit, receivers[:2]) or sender.status:
            return None
        seconds, patience = time.monotonic() - began, time.monotonic() + 1
        for receiver in receivers:
            receiver.wait(patience - time.monotonic())
    finally:
        for each in [*receivers, *([sender] if sender else [])]:
            each.stop()
    cpu, memory = max(each.cpu for each in receivers), max(each.memory for each in receivers)
    return Run(seconds, 0, sender.cpu, cpu, sender.memory, memory)


def medians_in_turn(attempts, repeats=REPEATS):
    """Each attempt's medians, or None if it once gives no identical copy in time.

    They take turns, so that a slow minute of the machine falls on all alike.
    """
    runs = {name: [] for name in attempts}
    for _ in range(repeats):
        for name, attempt in attempts.items():
            if None not in runs[name]:
                runs[name].append(attempt())
    return {name: None if None in each else _median(each) for name, each in runs.items()}


def median_of(attempt, repeats=REPEATS):
    return medians_in_turn({"": attempt}, repeats)[""]


def _median(runs):
    if isinstance(runs[0], Run):
        return Run(*map(statistics.median, zip(*runs, strict=True)))
    return statistics.median(runs)


@contextmanager
def folder(where=IN_MEMORY):
    with tempfile.TemporaryDirectory(prefix="fnet-bench-", dir=where) as path:
        yield Path(path)


@contextmanager
def sample(size):
    """A file of incompressible bytes."""
    chunk = random.Random(0).randbytes(min(size, 10 * MB) + 4096)
    with folder() as top:
        with (top / "sample.bin").open("wb") as file:
            for n, start in enumerate(range(0, size, 10 * MB)):
                file.write(chunk[n : n + min(10 * MB, size - start)])
        yield top / "sample.bin"


def identical(source, copy):
    return not subprocess.run(
        ["diff", "-rq", "--no-dereference", source, copy], capture_output=True
    ).returncode
