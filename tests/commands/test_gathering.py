"""A sender that waits for its receivers, with someone at its terminal."""

import os
import pty
import select
import signal
import sys

import pytest

ANY_PORT, NOBODY = "127.0.0.1:0", "127.0.0.1:9"
# Takes stdin as its controlling terminal, and runs the command in the foreground or behind.
AT_TERMINAL = """
import fcntl, os, subprocess, sys, termios
os.setsid()
fcntl.ioctl(0, termios.TIOCSCTTY, 0)
if sys.argv[1] == "background":
    other = subprocess.Popen(["true"], process_group=0)
    os.tcsetpgrp(0, other.pid)
os.execv(sys.argv[2], sys.argv[2:])
"""


class Terminal:
    def __init__(self):
        self.screen, self.device = pty.openpty()
        self.shown = ""

    def options(self, place):
        return {
            "prefix": [sys.executable, "-c", AT_TERMINAL, place],
            "stdin": self.device,
            "stderr": self.device,
            "env": {"TERM": "xterm", "COLUMNS": "80"},
        }

    def await_text(self, text):
        while text not in self.shown:
            assert select.select([self.screen], [], [], 30)[0], self.shown
            self.shown += os.read(self.screen, 4096).decode(errors="replace")

    def type(self, keys):
        os.write(self.screen, keys)


@pytest.fixture
def terminal():
    opened = Terminal()
    yield opened
    os.close(opened.screen)
    os.close(opened.device)


@pytest.fixture
def to(fnet, out):
    """One receiver that comes, and one that never does."""
    receiver = fnet("recv", "--listen", ANY_PORT, "--out", out, "--name", "pc1")
    return "--to", f"{receiver.address},{NOBODY}"


def outcomes(sender):
    return [each["outcome"] for each in sender.json["receivers"]]


def test_enter_starts_now(fnet, make_file, terminal, to):
    options = terminal.options("foreground")
    sender = fnet("send", make_file(1000), *to, "--wait", "10min", "--json", **options)
    for text in ("1 of 2 joined, starts in", "missing", "pc1", "Enter starts now"):
        terminal.await_text(text)
    assert os.get_blocking(terminal.device)
    terminal.type(b"\n")
    assert sender.wait(30) == 3
    assert outcomes(sender) == ["verified", "absent"]


def test_ctrl_c_prints_the_table_and_an_early_enter_is_no_answer(fnet, make_file, terminal, to):
    terminal.type(b"\n")
    options = terminal.options("foreground")
    sender = fnet("send", make_file(1000), *to, "--wait", "10min", "--json", **options)
    terminal.await_text("1 of 2 joined")
    terminal.type(b"\x03")
    terminal.await_text("fnet: interrupted")
    assert sender.wait() == 130
    assert (outcomes(sender), sender.json["error"]) == (["failed", "absent"], "interrupted")
    heading, first, second, _ = terminal.shown.splitlines()[-4:]
    assert "outcome" in heading
    assert (first.split()[0], second.split()[0]) == (NOBODY, "pc1")


@pytest.mark.parametrize(("place", "piped"), [("background", False), ("foreground", True)])
def test_enter_is_not_offered_and_sigterm_is_as_ctrl_c(fnet, make_file, terminal, to, place, piped):
    source = "-" if piped else make_file(1000)
    sender = fnet("send", source, *to, "--wait", "10min", "--json", **terminal.options(place))
    terminal.await_text("1 of 2 joined")
    assert sender.stop(signal.SIGTERM) == 130
    terminal.await_text("never joined")
    assert outcomes(sender) == ["failed", "absent"]
    assert "Enter" not in terminal.shown
