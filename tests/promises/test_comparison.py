"""The comparison reports each kind of break, and lets additions through."""

from dataclasses import field, make_dataclass
from typing import Annotated, Literal

import pytest
import typer

from testbed.surface import (
    breaks,
    describe_class,
    describe_command,
    describe_function,
    describe_json,
)

Quiet = Annotated[bool, typer.Option("--quiet", "-q")]
LongQuiet = Annotated[bool, typer.Option("--quiet")]
QuietLevel = Annotated[str, typer.Option("--quiet", "-q")]
Needed = Annotated[int, typer.Option()]


def flags(prefix="FNET", **parameters):
    """Of a command with these parameters, each a type and perhaps a default."""
    fields = [
        (name, *(each if type(each) is tuple else [each])) for name, each in parameters.items()
    ]
    app = typer.Typer(add_completion=False)
    settings = {"auto_envvar_prefix": prefix}
    app.command(context_settings=settings)(make_dataclass("command", fields, kw_only=True))
    return describe_command(typer.main.get_command(app))


@pytest.mark.parametrize(
    ("before", "after", "report"),
    [
        ({"ttl": (int, 1)}, {}, "--ttl: is gone"),
        ({"quiet": (Quiet, False)}, {"quiet": (LongQuiet, False)}, "-q: is gone"),
        (
            {"quiet": (Quiet, False)},
            {"quiet": (QuietLevel, "all")},
            "-q > takes a value: was False, and is True",
        ),
        ({"ttl": (int, 1)}, {"ttl": (int, 2)}, "--ttl > default: was 1, and is 2"),
        ({"ttl": (int, 1)}, {"ttl": Needed}, "--ttl > default: is gone"),
        ({}, {"ttl": Needed}, "--ttl: is new and required"),
        ({}, {"path": str}, "argument 1: is new and required"),
        ({"to": (list[str], None)}, {"to": (str, None)}, "--to > repeats: is gone"),
        (
            {"ttl": (int, 1)},
            {"ttl": (int, 1), "prefix": "FNET_SEND"},
            "--ttl > variables: has lost FNET_TTL",
        ),
        (
            {"log": (Literal["text", "json"], "text")},
            {"log": (Literal["text", "xml"], "text")},
            "--log > choices: has lost 'json'",
        ),
    ],
)
def test_a_broken_flag_is_reported(before, after, report):
    assert report in breaks(flags(**before), flags(**after))


def test_flags_may_be_added_and_relaxed():
    before = flags(ttl=Needed, quiet=(LongQuiet, False), log=(Literal["text"], "text"))
    after = flags(
        ttl=(int, 1), quiet=(Quiet, False), log=(Literal["text", "json"], "text"), more=(int, 0)
    )
    assert breaks(before, after) == []


def send(source, to, rate=1, *, progress=None): ...


async def awaited(source, to, rate=1, *, progress=None): ...


@pytest.mark.parametrize(
    ("after", "report"),
    [
        (lambda path, to, rate=1, *, progress=None: 0, "source=: is gone"),
        (lambda to, source, rate=1, *, progress=None: 0, "to= > position: was 1, and is 0"),
        (lambda source, to, *, rate=1, progress=None: 0, "rate= > position: is gone"),
        (lambda source, /, to, rate=1, *, progress=None: 0, "source= > by keyword: is gone"),
        (lambda source, to, rate=2, *, progress=None: 0, "rate= > default: was 1, and is 2"),
        (lambda source, to, rate, *, progress=None: 0, "rate= > default: is gone"),
        (lambda source, to, rate=1, *, key, progress=None: 0, "key=: is new and required"),
        (awaited, "is awaited: was False, and is True"),
    ],
)
def test_a_broken_signature_is_reported(after, report):
    assert report in breaks(describe_function(send), describe_function(after))


def test_parameters_may_be_added_and_relaxed():
    after = describe_function(lambda source, to=None, rate=1, progress=None, *, key=None: 0)
    assert breaks(describe_function(send), after) == []


def result_class(*fields, bases=(ValueError,), **members):
    return describe_class(make_dataclass("Result", fields, bases=bases, namespace=members))


def test_a_broken_class_is_reported():
    before = result_class("size", "loss", save=lambda self: 0, rate=property(), _helper=1)
    after = result_class("size", bases=(Exception,), rate=lambda self: 0)
    assert sorted(breaks(before, after)) == [
        "() > loss=: is gone",
        ".loss: is gone",
        ".rate > is called: is gone",
        ".rate > self=: is new and required",
        ".save: is gone",
        "bases: has lost ValueError",
        "fields: has lost loss",
    ]


def test_a_class_may_grow_and_change_its_private_parts():
    before = result_class("size", bases=(type("_Base", (ValueError,), {}),), _helper=1)
    after = result_class("size", ("loss", float, field(default=0.0)), save=lambda self, path: 0)
    assert breaks(before, after) == []


SENT = {"bytes": 1, "receivers": [{"loss": 0.5}]}


@pytest.mark.parametrize(
    ("after", "report"),
    [
        ({"receivers": [{"loss": 0.5}]}, ".bytes: is gone"),
        (SENT | {"receivers": [{"lost": 0.5}]}, ".receivers > [] > .loss: is gone"),
        (SENT | {"receivers": [{"loss": "50%"}]}, ".receivers > [] > .loss > is: has lost number"),
        (SENT | {"bytes": 1.0}, ".bytes > is: has lost integer"),
    ],
)
def test_a_broken_json_field_is_reported(after, report):
    assert breaks(describe_json(SENT), describe_json(after)) == [report]


def test_json_may_gain_fields_and_change_its_values():
    after = {"bytes": 2, "receivers": [{"loss": 0, "name": "pc"}], "required": True}
    assert breaks(describe_json(SENT), describe_json(after)) == []
