"""Spreads the work on blocks over the host's cores."""

from collections.abc import Callable, Iterable, Iterator
from queue import SimpleQueue
from threading import Thread
from typing import Generic, TypeVar

from fountainnet import _accelerate

Item = TypeVar("Item")
Result = TypeVar("Result")


class _Helper(Generic[Item, Result]):
    """Unlike a ThreadPoolExecutor's, its thread cannot keep the process from exiting."""

    def __init__(self, work: Callable[[Item], Result], item: Item) -> None:
        self._work, self._item = work, item
        self._outcome: SimpleQueue[Result | Exception] = SimpleQueue()
        try:
            Thread(target=self._run, name="fnet-helper", daemon=True).start()
        except RuntimeError:  # the process may have no more threads
            self._run()

    def result(self) -> Result:
        outcome = self._outcome.get()
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    def _run(self) -> None:
        try:
            self._outcome.put(self._work(self._item))
        except Exception as error:
            self._outcome.put(error)


def map_ahead(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Like map(), but while the caller does one item, other threads do the next few."""
    waiting, step = list(items), _accelerate.THREADS
    for start in range(0, len(waiting), step):
        helpers = [_Helper(work, item) for item in waiting[start + 1 : start + step]]
        yield work(waiting[start])
        yield from (helper.result() for helper in helpers)
