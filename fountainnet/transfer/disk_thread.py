"""A thread for one lane of disk jobs, so that a slow disk never stops the protocol."""

import asyncio
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from threading import Thread
from typing import Any, TypeVar

T = TypeVar("T")
_Task = tuple[Callable[[], object], Callable[[Any], None]]


class DiskThread:
    """Unlike a ThreadPoolExecutor's, it cannot keep the process from exiting."""

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._tasks: SimpleQueue[_Task | None] = SimpleQueue()
        Thread(target=self._work, name="fnet-disk", daemon=True).start()

    def submit(self, work: Callable[[], object], then: Callable[[Any], None]) -> None:
        """`then` is called on the event loop, with what `work` returned or raised."""
        self._tasks.put((work, then))

    def retire(self) -> None:
        """End, after the work that has been submitted."""
        self._tasks.put(None)

    def _work(self) -> None:
        if sys.platform == "linux":  # where it is per thread: datagrams cannot wait, and disks can
            with suppress(OSError):
                os.nice(5)
        while task := self._tasks.get():
            work, then = task
            try:
                outcome = work()
            except Exception as error:
                outcome = error
            del task, work  # so that an idle thread holds no block
            with suppress(RuntimeError):  # the loop has closed
                self._loop.call_soon_threadsafe(then, outcome)
            del then, outcome


async def in_thread(work: Callable[[Callable[[], bool]], T]) -> T:
    """`work` is given a way to ask whether it has been cancelled."""
    outcomes: asyncio.Queue[T | Exception] = asyncio.Queue()
    thread, waiting = DiskThread(), True
    thread.submit(lambda: work(lambda: not waiting), outcomes.put_nowait)
    thread.retire()
    try:
        outcome = await outcomes.get()
    finally:
        waiting = False
    if isinstance(outcome, Exception):
        raise outcome
    return outcome
