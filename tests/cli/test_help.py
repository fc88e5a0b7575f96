"""Help begins with examples that parse, and the everyday options fit one screen."""

import re
import shlex

import pytest
import typer
from typer import rich_utils

from fountainnet.cli.main import build_app

ROOT = typer.main.get_command(build_app())
SCREEN = 24


def walk(command, path=()):
    yield pytest.param(path, command, id=" ".join(("fnet", *path)))
    for name, subcommand in getattr(command, "commands", {}).items():
        yield from walk(subcommand, (*path, name))


def parse(words):
    """As far as running it. Gives the names of the commands."""
    context, path = ROOT.make_context("fnet", list(words)), ()
    while hasattr(context.command, "commands"):
        path += (words[len(path)],)
        command = context.command.commands[path[-1]]
        context = command.make_context(path[-1], words[len(path) :], context)
    return path


@pytest.mark.parametrize(("path", "command"), list(walk(ROOT)))
def test_help(monkeypatch, capsys, path, command):
    monkeypatch.setattr(rich_utils, "MAX_WIDTH", 80)
    monkeypatch.setattr(rich_utils, "FORCE_TERMINAL", False)
    assert ROOT.main([*path, "--help"], "fnet", standalone_mode=False) == 0
    shown = capsys.readouterr().out.strip()

    examples = re.findall(r"^ (?:.*\| )?fnet (.*)", shown.partition("╭")[0], re.MULTILINE)
    assert len(examples) in (2, 3)
    for example in examples:
        assert parse(shlex.split(example, comments=True))[: len(path)] == path

    everyday = re.match(r".*╭─ (Options|Commands) .*?╯", shown, re.DOTALL)[0]
    assert len(everyday.splitlines()) <= SCREEN

    flags = {flag for each in command.params for flag in each.opts if flag.startswith("--")}
    assert flags <= set(re.findall(r"--[a-z-]+", shown[shown.index("╭") :]))
    assert "env var" not in shown
    assert ("environment" in shown) == (path[:1] not in [(), ("design",), ("keygen",)])
