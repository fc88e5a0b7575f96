"""The same commands print a release's JSON fields, with the same types."""

import json

import pytest

from testbed.surface import breaks, describe_json

ANY_PORT = "127.0.0.1:0"
JSON = "--json", "--log-format", "json"


def printed(command, *events):
    """Its result, and its log lines for those events. Other events come by chance, or not."""
    lines = [json.loads(line) for line in command.stderr.splitlines()]
    logged = {event: [line for line in lines if line["event"] == event] for event in events}
    assert all(logged.values()), command.stderr
    return {"result": command.json, **logged}


def push(start, path, out):
    receiver = start("recv", "--listen", ANY_PORT, "--out", out, *JSON)
    proxy = start("proxy", "--listen", ANY_PORT, "--to", receiver.address, *JSON)
    sender = start("send", path, "--to", proxy.address, *JSON).succeeds()
    receiver.succeeds()
    proxy.stop()
    return {
        "send": printed(sender, "sent"),
        "recv": printed(receiver, "listening", "note", "received"),
        "proxy": printed(proxy, "listening", "forward", "back"),
    }


def pull(start, path, out):
    server = start("serve", path, "--listen", ANY_PORT, *JSON)
    client = start("recv", "--from", server.address, "--out", out, *JSON).succeeds()
    server.await_line('"sent"')
    server.stop()
    return {"serve": printed(server, "listening", "sent"), "recv": printed(client, "received")}


def refused_pull(start, path, out):
    server = start("serve", path, "--listen", ANY_PORT, "--allow", "127.0.0.2", *JSON)
    client = start("recv", "--from", server.address, "--out", out, *JSON)
    client.wait()
    return {
        "serve": json.loads(server.await_line('.*"refused".*\n')[0]),
        "recv": printed(client, "failed"),
    }


def service(start, path, out):
    options = "--keep", "--exec", "false", "--max-size", path.stat().st_size, *JSON
    receiver = start("recv", "--listen", ANY_PORT, "--out", out, *options)
    too_large = path.with_name("too large")
    too_large.write_bytes(2 * path.read_bytes())
    refused = start("send", too_large, "--to", receiver.address, *JSON)
    refused.wait()
    start("send", path, "--to", receiver.address).succeeds()
    receiver.await_line('"exec-failed"')
    receiver.stop()
    return {
        "send": printed(refused, "failed"),
        "recv": printed(receiver, "refused", "received", "exec-failed"),
    }


def interrupted_push(start, path, out):
    receiver = start("recv", "--listen", ANY_PORT, "--out", out, *JSON)
    sender = start("send", path, "--to", receiver.address, "--rate", "100k", *JSON)
    sender.await_line('"progress"')
    receiver.await_line('"progress"')
    sender.stop()
    receiver.wait()
    return {
        "send": printed(sender, "progress", "failed"),
        "recv": printed(receiver, "progress", "failed"),
    }


@pytest.mark.parametrize("scenario", [push, pull, refused_pull, service, interrupted_push])
def test_the_results_and_logs_of_transfers(old, new, make_file, out, scenario):
    path = make_file(500_000)
    before, after = scenario(old, path, out / "old"), scenario(new, path, out / "new")
    assert breaks(describe_json(before), describe_json(after)) == []


@pytest.mark.parametrize(
    "line",
    [
        "codes",
        "simulate --k 20 --runs 5 --workers 1",
        "simulate --k 20 --runs 5 --workers 1 --overhead 1.2 --overhead 1.5",
        "awgn --k 20 --snr 3 --runs 2 --workers 1",
        "evaluate --k 20",
        "analyze degrees --k 20",
        "analyze ripple --k 20",
        "analyze ball-bin --k 20",
        "analyze isolation --k 20",
        "analyze and-or --k 20",
        "optimize --k 20 --overhead 1.2 --algorithm pso --evaluations 30 --workers 1 --out code",
        "optimize --k 20 --runs 2 --algorithm pso --evaluations 30 --workers 1 --out code",
        "reproduce --paper pattern --effort 0.002 --workers 1",
    ],
)
def test_the_results_of_design(old, new, tmp_path_factory, line):
    commands = [
        start("design", *line.split(), "--json", cwd=tmp_path_factory.mktemp("design"))
        for start in (old, new)
    ]
    before, after = (describe_json(each.succeeds().json) for each in commands)
    assert breaks(before, after) == []
