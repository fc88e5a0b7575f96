"""Standard streams that are closed, or that nobody reads."""

import os
import signal
import sys
from pathlib import Path

import pytest

ANY_PORT = "127.0.0.1:0"
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs /proc and /dev/full")


def redirected(how):
    return ["sh", "-c", f'exec "$0" "$@" {how}']


@linux_only
def test_a_transfer_needs_no_standard_stream(fnet, make_file, out, free_address):
    path, closed = make_file(10_000), redirected("<&- >&- 2>&-")
    service = fnet(
        "recv", "--listen", free_address, "--out", out, "--keep", "--json", prefix=closed
    )
    fnet("send", path, "--to", free_address, "--json", prefix=closed).succeeds()
    held = [os.readlink(Path(f"/proc/{service.process.pid}/fd/{n}")) for n in range(3)]
    assert held == [os.devnull] * 3
    assert service.stop() == 0
    assert (out / path.name).read_bytes() == path.read_bytes()


@pytest.mark.parametrize(
    ("arguments", "how", "cause"),
    [
        (("send", "-", "--to", "127.0.0.1:9"), "<&-", "standard input is closed"),
        (("recv", "--listen", ANY_PORT, "--out", "-"), ">&-", "standard output is closed"),
    ],
)
def test_a_closed_stream_is_not_an_empty_one(fnet, arguments, how, cause):
    command = fnet(*arguments, prefix=redirected(how))
    assert command.wait() == 2
    assert cause in command.stderr


@linux_only
def test_a_service_outlives_its_readers(fnet, make_file, out, free_address):
    gone, pipe = os.pipe()
    os.close(gone)
    with open(pipe, "wb") as broken, open("/dev/full", "wb") as full:
        listen = "--listen", free_address, "--out", out, "--keep", "--json"
        service = fnet("recv", *listen, stdout=broken, stderr=full)
        for name in "ab":
            sender = fnet("send", make_file(10, name), "--to", free_address, "--json", stdout=full)
            assert "No space left" in sender.succeeds().stderr
    assert service.stop() == 0
    assert sorted(os.listdir(out)) == ["a", "b"]


@linux_only
def test_a_command_that_only_prints_fails_if_it_cannot(fnet):
    command = fnet("design", "codes", "--json", prefix=redirected(">/dev/full"))
    assert command.wait() == 1
    assert "No space left" in command.stderr


def test_a_proxy_ends_with_json_however_it_ends(fnet):
    first = fnet("proxy", "--listen", ANY_PORT, "--to", "127.0.0.1:9", "--json")
    second = fnet("proxy", "--listen", first.address, "--to", "127.0.0.1:9", "--json")
    assert second.wait() == 1
    assert "in use" in second.json["error"]
    assert first.stop(signal.SIGINT) == 130
    assert set(first.json) == {"forward", "back"}
