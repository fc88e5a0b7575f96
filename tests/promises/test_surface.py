"""A release's flags and Python names remain."""

import json
import os
import subprocess
import sys

import pytest

from testbed import releases, surface


def describe(folder):
    env = os.environ | releases.environment(folder)
    return json.loads(subprocess.check_output([sys.executable, surface.__file__], env=env))


@pytest.fixture(scope="module")
def before(release):
    return describe(release)


@pytest.fixture(scope="module")
def after():
    return describe(releases.CHECKOUT)


@pytest.mark.parametrize("part", ["flags", "api"])
def test_all_that_it_offered_remains(before, after, part):
    assert surface.breaks(before[part], after[part]) == []


def test_the_description_reaches_every_level(before):
    flags, api = before["flags"], before["api"]["fountainnet"]
    assert flags["design"]["analyze"]["ripple"]["-k"]["default"] == "1000"
    assert flags["send"]["--rate"]["variables"] == ["FNET_RATE"]
    assert "FNET_FROM" in flags["recv"]["--from"]["variables"]
    assert "'peel'" in flags["recv"]["--decoder"]["choices"]
    assert api["send"]["is awaited"]
    assert "TransferError" in api["SendError"]["bases"]
    assert {".k", ".needed", ".add"} <= api["Decoder"].keys()
    assert "loss=" in before["api"]["fountainnet.design"]["simulate"]
