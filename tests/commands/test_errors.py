"""Every failure is one clear line and the right status."""

import os
import shutil
import socket
import subprocess

import pytest

from testbed import network

TO = ("--to", "127.0.0.1:9")


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        (("send", "/no/such/file", *TO), 1, "No such file"),
        (("send", __file__, "--to", "a..b:9"), 1, "unknown host"),
        (("send", __file__, *TO, "--timeout", "0.3"), 1, "is `fnet recv` running"),
        (("send", __file__, *TO, "--rate", "100"), 2, "100M"),
        (("send", __file__, *TO, "--code", "nonsense"), 2, "nonsense"),
        (("send", __file__, *TO, "--one-way"), 2, "--rate"),
        (("send", __file__, *TO, "--interface", "nope0"), 2, "lo"),
        (("send", __file__), 2, "--to"),
        (("recv", "--listen", "0.0.0.0:0", "--keep"), 2, "--no-key"),
        (("recv", "--from", "127.0.0.1:9", "--timeout", "0.3"), 1, "is `fnet serve` running"),
        (("recv", "--key-file", __file__), 2, "keygen"),
        (("serve", __file__, "--listen", ":0"), 2, "--no-key"),
        (("proxy", "--listen", "127.0.0.1:0", *TO, "--loss", "10"), 2, "10%"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_one_line(fnet, arguments, status, cause):
    command = fnet(*arguments)
    assert command.wait() == status
    (line,) = command.stderr.splitlines()
    assert cause in line


def test_a_busy_port_is_named_and_json_still_ends_the_output(fnet):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as taken:
        taken.bind(("127.0.0.1", 0))
        command = fnet("recv", "--listen", "{}:{}".format(*taken.getsockname()), "--json")
        assert command.wait() == 1
    assert "in use" in command.stderr
    assert "in use" in command.json["error"]


@pytest.mark.parametrize(
    ("mount_options", "piped", "cause"),
    [
        ("size=1m", False, "not enough space"),
        ("size=1m", True, "No space left"),
        ("ro", False, "Read-only"),
    ],
)
def test_both_ends_explain_a_bad_disk(fnet, make_file, out, mount_options, piped, cause):
    if reason := network.unavailable():
        pytest.skip(reason.replace("network", "mount"))
    out.mkdir()
    mount = f'mount -t tmpfs -o {mount_options} none "$0" && exec "$@"'
    prefix = ["unshare", "--mount", "sh", "-c", mount, out]
    receiver = fnet("recv", "--listen", "127.0.0.1:0", "--out", out, prefix=prefix)
    path = make_file(3_000_000)
    with path.open("rb") as stdin:
        sender = fnet("send", "-" if piped else path, "--to", receiver.address, stdin=stdin)
    assert (sender.wait(), receiver.wait()) == (1, 1)
    assert cause in sender.stderr
    assert cause in receiver.stderr


def test_a_block_device_is_sent_as_an_image(fnet, make_file, out):
    image = make_file(1 << 20)
    os.truncate(image, 32 << 20)
    if os.geteuid() or not shutil.which("losetup"):
        pytest.skip("a loop device needs root and losetup")
    attached = subprocess.run(
        ["losetup", "--find", "--show", "--read-only", image], capture_output=True, text=True
    )
    if attached.returncode:
        pytest.skip(f"no loop device: {attached.stderr}")
    device = attached.stdout.strip()
    try:
        receiver = fnet("recv", "--listen", "127.0.0.1:0", "--out", out)
        sent = fnet("send", device, "--to", receiver.address, "--json").succeeds().json
    finally:
        subprocess.run(["losetup", "--detach", device], check=True)
    (copy,) = out.iterdir()
    assert copy.read_bytes() == image.read_bytes()
    assert max(sent["wire_bytes"], 512 * copy.stat().st_blocks) < 1.3 * (1 << 20)
