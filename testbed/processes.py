"""Runs fnet as a real process, and reads what it prints."""

import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import time

FNET = [sys.executable, "-m", "fountainnet"]


class Fnet:
    """Its output goes to files, so it never blocks on a full pipe."""

    def __init__(self, *arguments, prefix=(), env=None, **options):
        self._out, self._err = tempfile.TemporaryFile(), tempfile.TemporaryFile()  # noqa: SIM115
        inherited = {
            name: value for name, value in os.environ.items() if not name.startswith("FNET_")
        }
        self.process = subprocess.Popen(
            [*prefix, *FNET, *(a if isinstance(a, bytes) else str(a) for a in arguments)],
            env=inherited | (env or {}),
            **{"stdin": subprocess.DEVNULL, "stdout": self._out, "stderr": self._err, **options},
        )

    @property
    def stdout(self):
        return _contents(self._out)

    @property
    def stderr(self):
        return _contents(self._err)

    @property
    def json(self):
        return json.loads(self.stdout.splitlines()[-1])

    @property
    def address(self):
        """Where it listens, once it does."""
        return self.await_line(r"(?:listening at|serving at|relaying) (\S*:\d+)")[1]

    def await_line(self, pattern, timeout=60):
        deadline = time.monotonic() + timeout
        while True:
            running = self.process.poll() is None
            if match := re.search(pattern, self.stderr):
                return match
            if not running or time.monotonic() > deadline:
                raise AssertionError(f"no {pattern!r} in:\n{self.stderr}")
            time.sleep(0.01)

    def wait(self, timeout=90):
        status = self.process.wait(timeout)
        if "Traceback" in self.stderr:
            raise AssertionError(self.stderr)
        return status

    def succeeds(self, timeout=90):
        if status := self.wait(timeout):
            raise AssertionError(f"exit status {status}:\n{self.stderr}")
        return self

    def stop(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        return self.wait()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def close(self):
        self.kill()
        self._out.close()
        self._err.close()


def _contents(file):
    return os.pread(file.fileno(), 1 << 24, 0).decode(errors="replace")
