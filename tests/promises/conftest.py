import os
from functools import partial

import pytest

from testbed import releases


@pytest.fixture(scope="session", params=releases.RELEASES)
def release(request):
    """The folder in which a past release is installed."""
    commit = releases.RELEASES[request.param]
    if reason := releases.unavailable(commit):
        pytest.skip(reason)
    return releases.install(commit)


def start_from(folder, fnet, *arguments, env=None, **options):
    return fnet(*arguments, env=releases.environment(folder) | (env or {}), **options)


@pytest.fixture
def old(fnet, release):
    """Starts a command of the release."""
    return partial(start_from, release, fnet)


@pytest.fixture
def new(fnet):
    """Starts a command of this checkout."""
    return partial(start_from, releases.CHECKOUT, fnet)


@pytest.fixture
def old_key(old, tmp_path):
    old("keygen", tmp_path / "old.key").succeeds()
    return tmp_path / "old.key"


@pytest.fixture
def tree(make_file):
    """Every kind of entry, and a file with pages of zeros, which travel as a bit each."""
    root = make_file(400_000, "tree/large").parent
    make_file(0, "tree/empty")
    make_file(3000, "tree/inner/é \udcff", seed=1).chmod(0o750)
    os.truncate(make_file(5000, "tree/inner/sparse", seed=2), 100_000)
    (root / "hollow").mkdir()
    (root / "link").symlink_to("inner/sparse")
    return root
