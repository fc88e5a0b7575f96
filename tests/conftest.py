import os
import random
import time
from contextlib import ExitStack
from itertools import count

import pytest
from hypothesis import HealthCheck, settings

from testbed import network
from testbed.processes import Fnet

settings.register_profile(
    "quick", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")
_ports = count(20_000)


@pytest.fixture(autouse=True)
def private_state(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))


@pytest.fixture
def fnet():
    """Starts commands, and ends those that are left."""
    started = []

    def start(*arguments, **options):
        started.append(Fnet(*arguments, **options))
        return started[-1]

    yield start
    for each in started:
        each.close()


@pytest.fixture
def make_file(tmp_path):
    def make(size, name="data.bin", seed=0):
        path = tmp_path / "source" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(random.Random(seed).randbytes(size))
        return path

    return make


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def free_address():
    """A loopback address of this process's own, and a port that the system never hands out."""
    pid = os.getpid()
    return f"127.9.{pid >> 8 & 255}.{pid % 250 + 1}:{next(_ports)}"


@pytest.fixture
def eventually():
    def wait(condition, timeout=60):
        deadline = time.monotonic() + timeout
        while not condition():
            assert time.monotonic() < deadline, "it never happened"
            time.sleep(0.01)

    return wait


@pytest.fixture
def hosts():
    """Makes a private network of that many hosts."""
    if reason := network.unavailable():
        pytest.skip(reason)
    with ExitStack() as stack:
        yield lambda size, **options: stack.enter_context(network.Network(size, **options))
