import os
import random
import socket
import time
from contextlib import ExitStack

import pytest
from hypothesis import HealthCheck, settings

from testbed import network
from testbed.processes import Fnet

settings.register_profile(
    "quick", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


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
    """On a loopback address of this process's own, so that no other test can take the port."""
    pid = os.getpid()
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        try:
            probe.bind((f"127.9.{pid >> 8 & 255}.{pid % 250 + 1}", 0))
        except OSError:
            probe.bind(("127.0.0.1", 0))
        return "{}:{}".format(*probe.getsockname())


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
        yield lambda count, **options: stack.enter_context(network.Network(count, **options))
