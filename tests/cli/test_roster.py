"""What a sender shows of its receivers."""

import logging
import random
import re

import pytest
from rich.console import Console

from fountainnet import Progress, ReceiverStatus
from fountainnet.cli.bars import render
from fountainnet.cli.output import Display


def receiver(number, outcome="receiving", done=0):
    return ReceiverStatus(
        name=f"pc{number}", address=f"10.0.0.{number}:9000", outcome=outcome, bytes=done
    )


def progress(*receivers, **more):
    fields = {"transfer": 1, "name": "a", "bytes": 0, "total": 10**9, "seconds": 2, "loss": 0}
    return Progress(**fields, receivers=receivers, **more)


def screen(shown, height):
    console = Console(width=80, color_system=None)
    with console.capture() as capture:
        console.print(render([(shown, "")], 80, height))
    return capture.get()


@pytest.mark.parametrize("height", [12, 50])
def test_rows_keep_their_places_with_trouble_first(height):
    generator, outcomes = random.Random(1), {20: "failed", 9: "dropped", 3: "verified"}
    expected = [f"pc{n}" for n in (9, 20, 31, *(n for n in range(1, 31) if n not in (9, 20)))]
    for _ in range(3):
        receivers = [
            receiver(n, outcomes.get(n, "receiving"), generator.randrange(10**9))
            for n in generator.sample(range(1, 31), 30)
        ]
        shown = screen(progress(*receivers, missing=("pc31",)), height)
        assert re.findall(r"^  (pc\d+)", shown, re.MULTILINE) == expected[: height - 6]
        assert ("and 25 more: 25 receiving, slowest" in shown) == (height == 12)


def test_a_long_name_that_is_missing_is_shown_whole():
    name = "pc2.laboratory.school.example"
    assert name in screen(progress(missing=(name,), gathering=True), 24)


def test_a_plain_line_tells_of_the_gathering(caplog):
    caplog.set_level(logging.INFO, "fountainnet")
    waiting = {"gathering": True, "awaited": 4, "missing": ("pc11", "pc3"), "starts_in": 66.5}
    Display(quiet=False)(progress(receiver(10), receiver(2), **waiting))
    (record,) = caplog.records
    assert record.getMessage() == (
        "a: waiting, 2 of 4 joined, starts in 1:07; missing: pc3, pc11; joined: pc2, pc10"
    )
    fields = waiting | {"joined": ["pc2", "pc10"], "missing": ["pc3", "pc11"]}
    assert {name: record.details[name] for name in fields} == fields
