"""What a host with many cores does, whatever this one has."""

import os
import random
import subprocess
import sys
import threading

import pytest

from fountainnet import _accelerate
from fountainnet._threads import map_ahead

COPY_ON_16_CORES = """
import asyncio, os, sys
os.sched_getaffinity = lambda _: range(16)
import fountainnet, fountainnet._accelerate
assert fountainnet._accelerate.THREADS == 8

async def copy(source, out, code, key=fountainnet.Key.generate()):
    bound, options = asyncio.Queue(), fountainnet.ReceiveOptions(key=key, state_dir=out)
    receiving = fountainnet.receive("127.0.0.1:0", out, options, ready=bound.put_nowait)
    task = asyncio.create_task(receiving)
    await fountainnet.send(source, await bound.get(), fountainnet.SendOptions(key=key, code=code))
    await task

asyncio.run(copy(*sys.argv[1:]))
"""


@pytest.fixture(autouse=True)
def three_threads(monkeypatch):
    monkeypatch.setattr(_accelerate, "THREADS", 3)


def test_items_are_worked_on_together_and_come_back_in_order():
    together = threading.Barrier(3, timeout=20)

    def work(item):
        together.wait()
        return -item

    assert list(map_ahead(work, range(6))) == [0, -1, -2, -3, -4, -5]


def test_a_failure_comes_in_its_turn():
    results = map_ahead(lambda item: 6 // item, [3, 2, 0, 1])
    assert [next(results), next(results)] == [2, 3]
    with pytest.raises(ZeroDivisionError):
        next(results)


def test_the_caller_does_it_all_where_no_thread_can_start(monkeypatch):
    def refuse(_):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert list(map_ahead(str, range(4))) == ["0", "1", "2", "3"]


@pytest.mark.parametrize("code", ["default", "rsd"])
def test_a_keyed_copy_is_the_same_on_many_cores(tmp_path, code):
    source, out = tmp_path / "image", tmp_path / "out"
    source.write_bytes(random.Random(0).randbytes(25_000_000))
    command = sys.executable, "-c", COPY_ON_16_CORES, source, out, code
    subprocess.run(command, check=True, timeout=90, env=os.environ | {"FNET_PURE_PYTHON": "0"})
    assert (out / "image").read_bytes() == source.read_bytes()
