"""send, recv and proxy as real processes."""

import json
import os
import pty
import shlex
import signal
import socket
import subprocess
import sys

import pytest

from testbed.trees import snapshot

ANY_PORT = "127.0.0.1:0"
NASTY = "--burst 4 --delay 2ms --jitter 1ms --reorder 2% --duplicate 2% --corrupt 1% --seed 1"


@pytest.mark.parametrize("loss", ["0", "10%", "0.3", "50%"])
def test_a_copy_crosses_a_bad_link(fnet, make_file, out, loss):
    path = make_file(3_000_001)
    receiver = fnet("recv", "--listen", ANY_PORT, "--out", out, "--json")
    proxy = fnet(
        "proxy",
        "--listen",
        ANY_PORT,
        "--to",
        receiver.address,
        "--loss",
        loss,
        "--json",
        *NASTY.split(),
    )
    sent = fnet("send", path, "--to", proxy.address, "--json").succeeds().json
    received = receiver.succeeds().json
    assert (out / path.name).read_bytes() == path.read_bytes()
    assert sent["bytes"] == received["bytes"] == 3_000_001
    assert [each["outcome"] for each in sent["receivers"]] == ["verified"]
    assert (
        received["source_symbols"] <= received["symbols_used"] < 1.02 * received["source_symbols"]
    )
    assert (
        min(received["rejected"], received["duplicates"], received["seconds"], sent["seconds"]) > 0
    )
    assert f"fnet send FILE --to {receiver.address}" in receiver.stderr
    assert receiver.stderr.count("anyone who can reach") == 1
    assert proxy.stop() == 0
    assert proxy.json["forward"]["bytes"] == pytest.approx(sent["wire_bytes"], rel=0.02)


def test_the_sender_may_start_first_and_the_code_travels_with_the_offer(
    fnet, make_file, out, free_address
):
    path = make_file(1_400_000)
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as early:
        early.bind((free_address.split(":")[0], int(free_address.split(":")[1])))
        early.settimeout(30)
        sender = fnet(
            "send", path, "--to", free_address, "--code", "rsd:c=0.1,delta=0.5", "--tournament", "1"
        )
        early.recv(2000)
    received = (
        fnet("recv", "--listen", free_address, "--out", out, "--decoder", "peel", "--json")
        .succeeds()
        .json
    )
    sender.succeeds()
    assert received["symbols_used"] > 1.05 * received["source_symbols"]
    assert (out / path.name).read_bytes() == path.read_bytes()


@pytest.mark.parametrize("slow_end", ["send", "recv"])
@pytest.mark.parametrize("switch", ["FNET_PURE_PYTHON", "FNET_PORTABLE_SOCKETS"])
def test_the_fallbacks_work_with_the_fast_path(fnet, make_file, out, switch, slow_end):
    path, env = make_file(500_000), {slow_end: {switch: "1"}}
    receiver = fnet("recv", "--listen", ANY_PORT, "--out", out, env=env.get("recv"))
    sender = fnet("send", path, "--to", receiver.address, "--tournament", "5", env=env.get("send"))
    told = sender.succeeds().stderr + receiver.succeeds().stderr
    assert ("slow path" in told) == (switch == "FNET_PURE_PYTHON")
    assert (out / path.name).read_bytes() == path.read_bytes()


def test_every_legal_name_arrives_whatever_the_locales(fnet, make_file, out):
    names = ["-rf", "new\nline", "\x1b[31m", "\udcff\udcfe", "é", "e\u0301", "a\\b", " ", "x" * 255]
    (tree,) = {make_file(n, f"\udce9\x1b/{name}").parent for n, name in enumerate(names)}
    os.mkfifo(tree / "fifo")
    expected = snapshot(tree)
    del expected[b"fifo"]
    ascii_only = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    receiver = fnet("recv", "--listen", ANY_PORT, "--out", out, "--json", env=ascii_only)
    sender = fnet("send", os.fsencode(tree), "--to", receiver.address).succeeds()
    assert snapshot(receiver.succeeds().json["paths"][0]) == expected
    assert "skipping" in sender.stderr
    assert "\x1b" not in sender.stderr + receiver.stderr + receiver.stdout


def test_a_slow_pipe_is_flushed_outlasts_the_timeout_and_never_ends_well_if_cut(fnet):
    receiver = fnet(
        "recv", "--listen", ANY_PORT, "--out", "-", "--timeout", "2", stdout=subprocess.PIPE
    )
    sender = fnet("send", "-", "--to", receiver.address, "--timeout", "2", stdin=subprocess.PIPE)
    for line in (b"first\n", b"second\n"):
        os.write(sender.process.stdin.fileno(), line)
        assert receiver.process.stdout.readline() == line
        with pytest.raises(subprocess.TimeoutExpired):
            receiver.process.wait(2.5 if line == b"first\n" else 0.01)
    sender.kill()
    assert receiver.wait() == 1


def test_tar_pipes_through(fnet, make_file, out):
    tree = make_file(4_000_000).parent
    out.mkdir()
    with subprocess.Popen(["tar", "x", "-C", out], stdin=subprocess.PIPE) as untar:
        receiver = fnet("recv", "--listen", ANY_PORT, "--out", "-", "--json", stdout=untar.stdin)
        with subprocess.Popen(["tar", "c", "-C", tree, "."], stdout=subprocess.PIPE) as tar:
            fnet("send", "-", "--to", receiver.address, stdin=tar.stdout).succeeds()
        assert json.loads(receiver.succeeds().stderr.splitlines()[-1])["bytes"] > 4_000_000
    assert (out / "data.bin").read_bytes() == (tree / "data.bin").read_bytes()


def test_a_reader_that_goes_away_fails_both_ends(fnet, make_file):
    receiver = fnet("recv", "--listen", ANY_PORT, "--out", "-", stdout=subprocess.PIPE)
    receiver.process.stdout.close()
    sender = fnet("send", make_file(100_000), "--to", receiver.address)
    assert (sender.wait(), receiver.wait()) == (1, 1)
    assert "Broken pipe" in sender.stderr


def journal_size(out):
    return sum(path.stat().st_size for path in out.glob(".fnet-*/journal"))


@pytest.mark.parametrize("killed", ["send", "recv", "both"])
def test_a_rerun_after_a_kill_moves_only_the_missing_part(
    fnet, make_file, out, free_address, eventually, killed
):
    path = make_file(4_000_000)
    commands = {
        "recv": ("recv", "--listen", free_address, "--out", out, "--json"),
        "send": ("send", path, "--to", free_address, "--rate", "20M", "--block-size", "64Ki"),
    }
    running = {name: fnet(*command) for name, command in commands.items()}
    eventually(lambda: journal_size(out) > 32 * 38)
    victims = list(commands) if killed == "both" else [killed]
    for name in victims:
        running[name].kill()
    assert not (out / path.name).exists()
    running |= {name: fnet(*commands[name]) for name in victims}
    running["send"].succeeds()
    received = running["recv"].succeeds().json
    assert received["source_symbols"] * 1442 < 0.5 * 4_000_000 < received["resumed_bytes"]
    assert [each.read_bytes() for each in out.iterdir()] == [path.read_bytes()]


def test_a_pull_rides_out_a_restart_of_its_server(fnet, make_file, out, free_address, eventually):
    path = make_file(4_000_000)
    command = "serve", path, "--listen", free_address, "--rate", "20M"
    server, client = fnet(*command), fnet("recv", "--from", free_address, "--out", out)
    eventually(lambda: journal_size(out) > 48)
    server.kill()
    server = fnet(*command, "--json")
    client.succeeds()
    eventually(lambda: server.stdout)
    assert server.stop() == 0
    assert server.json["wire_bytes"] < 3_000_000
    assert (out / path.name).read_bytes() == path.read_bytes()


def test_a_service_is_set_from_the_environment_logs_json_and_runs_a_command(
    fnet, make_file, out, tmp_path, eventually
):
    fnet("keygen", tmp_path / "key").succeeds()
    with socket.create_server(("127.0.0.1", 0)) as probe:
        metrics_port = probe.getsockname()[1]
    note = "import sys; print(sys.argv[2:], file=open(sys.argv[1], 'a'))"
    env = {
        "FNET_LISTEN": ANY_PORT,
        "FNET_OUT": str(out),
        "FNET_KEEP": "true",
        "FNET_KEY_FILE": str(tmp_path / "key"),
        "FNET_LOG_FORMAT": "json",
        "FNET_METRICS_PORT": str(metrics_port),
        "FNET_EXEC": shlex.join([sys.executable, "-c", note, str(tmp_path / "ran")]),
    }
    service, names = fnet("recv", env=env), ["$(touch hacked); a", "b"]
    for name in names:
        key = {"FNET_KEY": (tmp_path / "key").read_text()}
        fnet("send", make_file(10, name), "--to", service.address, env=key).succeeds()
    eventually(
        lambda: (
            (tmp_path / "ran").exists() and len((tmp_path / "ran").read_text().splitlines()) == 2
        )
    )
    with socket.create_connection(("127.0.0.1", metrics_port)) as http:
        http.sendall(b"GET /metrics HTTP/1.0\r\n\r\n")
        assert 'fnet_transfers_total{outcome="verified"} 2.0' in http.makefile().read()
    assert service.stop() == 0
    assert (tmp_path / "ran").read_text().splitlines() == [str([str(out / name)]) for name in names]
    assert [json.loads(line)["event"] for line in service.stderr.splitlines()].count(
        "received"
    ) == 2


def test_a_terminal_gets_a_bar_and_ctrl_c_ends_both_sides(fnet, make_file, out):
    receiver = fnet("recv", "--listen", ANY_PORT, "--out", out)
    screen, terminal = pty.openpty()
    env = {"TERM": "xterm", "COLUMNS": "120"}
    sender = fnet(
        "send",
        make_file(9_000_000),
        "--to",
        receiver.address,
        "--rate",
        "15M",
        stderr=terminal,
        env=env,
    )
    os.close(terminal)
    shown = b""
    while b" left" not in shown:
        shown += os.read(screen, 4096)
    assert sender.stop(signal.SIGINT) == 130
    os.close(screen)
    assert all(part.encode() in shown for part in ("━", "bit/s", "% loss"))
    assert receiver.wait() == 1
    assert "interrupted" in receiver.stderr.splitlines()[-1]


def test_the_demo_ends_verified(fnet):
    assert "identical" in fnet("demo", "--size", "2M").succeeds().stdout
