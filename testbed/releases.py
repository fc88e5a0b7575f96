"""Installs past releases from the git history, so that tests can run them beside this code."""

import fcntl
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

# A new release is one more line. None is ever taken out.
RELEASES = {
    "0.1.0": "e20ea09cdf008288aef8856bf9a48f5b5f528d9a",
}

CHECKOUT = Path(__file__).resolve().parent.parent
_CACHE = CHECKOUT / "build" / "releases"


def unavailable(commit, checkout=CHECKOUT):
    """Why that commit cannot be installed from here, or None."""
    if not shutil.which("git"):
        return "releases come from the git history, and git is not installed"
    if not (checkout / ".git").exists():
        return "releases come from the git history, and this is not a clone"
    found = subprocess.run(["git", "-C", checkout, "cat-file", "-e", commit], capture_output=True)
    if found.returncode:
        return f"git cannot find {commit[:7]}: in a shallow clone, run `git fetch --unshallow`"
    return None


def install(commit):
    """The folder with that commit's package. Its dependencies are this environment's."""
    folder = _CACHE / f"{commit}-{sysconfig.get_config_var('SOABI')}"
    _CACHE.mkdir(parents=True, exist_ok=True)
    with open(_CACHE / "lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # every pytest worker asks at once
        if not folder.exists():
            with tempfile.TemporaryDirectory(dir=_CACHE) as scratch:
                _build(commit, Path(scratch)).rename(folder)
    return folder


def environment(folder):
    """Makes Python take the package from that folder, and not from its own or the current one."""
    return {"PYTHONPATH": str(folder), "PYTHONSAFEPATH": "1"}


def _build(commit, scratch):
    archive, target = scratch / "source.tar", scratch / "installed"
    subprocess.run(
        ["git", "-C", CHECKOUT, "archive", "--prefix=source/", "--output", archive, commit],
        check=True,
    )
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-cache-dir", "--no-deps"]
    subprocess.run([*pip, "--target", target, archive], check=True)
    # The extensions are optional, so pip succeeds without them, and the cache would keep that.
    if not any(target.rglob("*.so")):
        raise RuntimeError(f"the extensions of {commit[:7]} were not built: they need a C compiler")
    return target
