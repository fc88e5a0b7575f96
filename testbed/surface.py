"""Describes what a program can rely on in flags, Python names and JSON, and finds what broke.

A description is nested dicts of facts. It has only what a caller could miss, so that to allow more
is always to add to it. As a script, this prints those of whichever fountainnet Python finds.
"""

import dataclasses
import inspect
import json
import runpy
import sys
from contextlib import suppress
from enum import Enum
from importlib import import_module
from pathlib import PurePath
from unittest import mock

import typer

REQUIRED = "required"
_JSON_TYPES = {str: "string", bool: "boolean", type(None): "null", dict: "object", list: "array"}


def breaks(old, new, place=""):
    """A line for each fact of `old` that `new` lacks, and for each thing that it newly requires."""
    found = []
    for name, before in old.items():
        here = f"{place} > {name}" if place else name
        if name == REQUIRED and before is True:
            continue
        if name not in new:
            found.append(f"{here}: is gone")
        elif isinstance(before, dict):
            found += breaks(before, new[name], here)
        elif isinstance(before, list):
            found += [f"{here}: has lost {each}" for each in before if each not in new[name]]
        elif before != new[name]:
            found.append(f"{here}: was {before}, and is {new[name]}")
    for name, after in new.items():
        if name not in old and isinstance(after, dict) and after.get(REQUIRED) is True:
            found.append(f"{place} > {name}: is new and required".removeprefix(" > "))
    return found


def describe_json(*values):
    """The types and fields that these values have between them."""
    facts = {"is": sorted(set.intersection(*map(_json_types, values)))}
    fields = {}
    for value in values:
        if isinstance(value, list):
            for item in value:
                fields.setdefault("[]", []).append(item)
        elif isinstance(value, dict):
            for name, item in value.items():
                # A number as a key, such as a degree, is data and not a field's name.
                fields.setdefault(".N" if name.isdigit() else f".{name}", []).append(item)
    for name, items in fields.items():
        facts[name] = describe_json(*([item for item in items if item is not None] or [None]))
    return facts


def _json_types(value):
    if type(value) is int:
        return {"number", "integer"}
    return {"number" if type(value) is float else _JSON_TYPES[type(value)]}


def describe_command(command, parent=None):
    context = command.make_context(command.name, [], parent=parent, resilient_parsing=True)
    parameters = command.get_params(context)
    arguments = [each for each in parameters if each.param_type_name == "argument"]
    facts = {f"argument {n}": _describe_input(each) for n, each in enumerate(arguments, 1)}
    for option in (each for each in parameters if each not in arguments):
        described = _describe_input(option) | {"takes a value": not option.is_flag}
        if option.allow_from_autoenv and context.auto_envvar_prefix:
            described["variables"].append(f"{context.auto_envvar_prefix}_{option.name.upper()}")
        facts |= dict.fromkeys(option.opts + option.secondary_opts, described)
    for name, subcommand in getattr(command, "commands", {}).items():
        facts[name] = describe_command(subcommand, context)
    return facts


def _describe_input(parameter):
    variables = parameter.envvar or []
    facts = {"variables": [variables] if isinstance(variables, str) else list(variables)}
    facts |= {REQUIRED: True} if parameter.required else {"default": _plain(parameter.default)}
    if parameter.multiple or parameter.nargs == -1:
        facts["repeats"] = True
    if choices := getattr(parameter.type, "choices", None):
        facts["choices"] = list(map(_plain, choices))
    return facts


def describe_function(function):
    facts = {
        "is awaited": inspect.iscoroutinefunction(function),
        "is an async generator": inspect.isasyncgenfunction(function),
    }
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            facts[each.kind.description] = True
            continue
        described = {REQUIRED: True}
        if each.default is not each.empty:
            described = {"default": _plain(each.default)}
        if each.kind is not each.KEYWORD_ONLY:
            described["position"] = position
        if each.kind is not each.POSITIONAL_ONLY:
            described["by keyword"] = True
        facts[f"{each.name}="] = described
    return facts


def describe_class(kind, public=(), example=None):
    """`public` are the classes that a program can name. `example` has what __init__ sets."""
    bases = [each for each in kind.__mro__[1:] if each in public or each.__module__ == "builtins"]
    facts = {"bases": [each.__name__ for each in bases]}
    with suppress(ValueError):  # a constructor that comes from C has no signature
        facts["()"] = describe_function(kind)
    if dataclasses.is_dataclass(kind):
        facts["fields"] = [each.name for each in dataclasses.fields(kind) if each.name[0] != "_"]
    if issubclass(kind, tuple):
        facts["unpacks to"] = ", ".join(kind._fields)
    for name in {*dir(kind), *getattr(example, "__dict__", ()), *facts.get("fields", ())}:
        if not name.startswith("_"):
            member = getattr(kind, name, None)
            is_method = inspect.isfunction(member) or inspect.ismethod(member)
            facts[f".{name}"] = describe_function(member) if is_method else {"is called": False}
    return facts


def describe_module(module, examples=()):
    members = {name: getattr(module, name) for name in module.__all__}
    classes = [each for each in members.values() if inspect.isclass(each)]
    example_of = {type(each): each for each in examples}
    facts = {}
    for name, member in members.items():
        if inspect.isclass(member):
            facts[name] = describe_class(member, classes, example_of.get(member))
        else:
            facts[name] = describe_function(member) if callable(member) else {"is called": False}
    return facts


def _plain(value):
    """As text that names no private module, class or address."""
    if isinstance(value, Enum):
        return _plain(value.value)
    if isinstance(value, PurePath):
        return repr(str(value))
    return repr(value)


def _describe_flags():
    """The app is caught as it is about to run, so it does not matter which module builds it."""
    with (
        mock.patch.object(typer.Typer, "__call__", autospec=True, return_value=0) as run,
        mock.patch.object(sys, "argv", ["fnet", "--help"]),
        suppress(SystemExit),
    ):
        runpy.run_module("fountainnet", run_name="__main__")
    return describe_command(typer.main.get_command(run.call_args.args[0]))


def _describe_api():
    api = import_module("fountainnet")
    result = mock.Mock(error="it failed")
    examples = api.Encoder(b"x"), api.Decoder(1), api.SendError(result), api.ReceiveError(result)
    names = "fountainnet", "fountainnet.design"
    return {name: describe_module(import_module(name), examples) for name in names}


if __name__ == "__main__":
    print(json.dumps({"flags": _describe_flags(), "api": _describe_api()}))
