"""A thread for one transfer's disk work, so that a slow disk never stops the protocol."""

import asyncio
import os
import sys
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from queue import SimpleQueue
from threading import Event, Thread
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")
_PATIENCE = 2.0  # seconds to wait for the last job


class DiskThread:
    """Unlike a ThreadPoolExecutor's, its thread cannot keep the process from exiting."""

    def __init__(self) -> None:
        self.stop = Event()  # long jobs watch this
        self._jobs: SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None] = SimpleQueue()
        Thread(target=self._work, name="fnet-disk", daemon=True).start()

    def run(self, job: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> asyncio.Future[T]:
        future: Future[T] = Future()
        self._jobs.put((future, partial(job, *args, **kwargs)))
        return asyncio.wrap_future(future)

    async def finish(self, last_job: Callable[[], T] | None = None) -> T | None:
        """End the thread after this job, which runs even if a stuck one makes us stop waiting."""
        self.stop.set()
        outcome = self.run(last_job) if last_job else None
        self._jobs.put(None)
        if outcome is None:
            return None
        try:
            await asyncio.wait([outcome], timeout=_PATIENCE)
        except asyncio.CancelledError:  # cleaning up is what a cancelled caller wants too
            await asyncio.wait([outcome], timeout=_PATIENCE)
            raise
        return outcome.result() if outcome.done() else None

    def _work(self) -> None:
        if sys.platform == "linux":  # where it is per thread: datagrams cannot wait, and disks can
            with suppress(OSError):
                os.nice(5)
        while item := self._jobs.get():
            future, job = item
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(job())
                except Exception as error:
                    future.set_exception(error)
            del item, future, job  # so that an idle worker holds no block
