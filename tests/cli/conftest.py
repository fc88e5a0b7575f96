import gc
import logging
import signal
import sys

import pytest

from fountainnet.cli.main import dispatch


@pytest.fixture
def run_here(monkeypatch, capsys, tmp_path):
    """Runs fnet in this process, in an empty folder. Gives its status, stdout and stderr."""
    log = logging.getLogger("fountainnet")
    level = log.level
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    monkeypatch.setattr(gc, "freeze", lambda: None)
    monkeypatch.setattr(log, "handlers", [])

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["fnet", *arguments])
        return dispatch(), *capsys.readouterr()

    yield run
    log.setLevel(level)
