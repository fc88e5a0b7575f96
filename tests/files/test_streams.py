"""Stream objects that misbehave, and files behind a stream that will not hold the data."""

import errno
import gzip
import io
import os
import resource
from types import SimpleNamespace

import pytest

from fountainnet import TransferError
from fountainnet.files.faults import Stopped
from fountainnet.files.manifest import FILE, Entry, Manifest
from fountainnet.files.sinks.pipe import PipeSink
from fountainnet.files.sources.pipe import StreamChunks
from fountainnet.protocol.wire.blocks import Layout, pack, unpack

DATA = b"0123456789" * 100
ERRORS = [RuntimeError("boom"), EOFError(), OSError(errno.EIO, "boom"), SystemExit(3)]


def raising(error):
    def call(*_):
        raise error

    return call


def take_all(read, span=300):
    chunks, taken = StreamChunks(SimpleNamespace(read=read), span), []
    for _ in range(300):
        if (data := chunks.take()) == b"":
            return taken
        taken += [data] if data else []
    raise AssertionError("the stream never ended")


def sink_to(stream, stopped=bool):
    return PipeSink(stream, Manifest([Entry(FILE, b"f", 0, 0, len(DATA))], 0), stopped)


def write_to(stream, stopped=bool):
    sink = sink_to(stream, stopped)
    sink.survey()
    sink.store(unpack(pack(1, DATA), 1, Layout(1, len(DATA), 1024)))
    sink.commit()


@pytest.mark.parametrize("error", ERRORS, ids=repr)
@pytest.mark.parametrize("method", ["read", "write", "flush"])
def test_whatever_a_stream_raises_is_the_cause_of_a_transfer_error(method, error):
    stream = SimpleNamespace(**{"write": len, "flush": bool, method: raising(error)})
    with pytest.raises(TransferError) as caught:
        take_all(stream.read) if method == "read" else write_to(stream)
    assert caught.value.__cause__ is error


@pytest.mark.parametrize("given", ["text", "", 5])
def test_a_read_that_gives_no_bytes_is_an_error(given):
    with pytest.raises(TransferError, match="not bytes"):
        take_all(lambda _: given)


def test_a_read_that_gives_too_much_is_cut_into_blocks():
    stream = io.BytesIO(DATA)
    taken = take_all(lambda _: stream.read())
    assert (b"".join(taken), max(map(len, taken))) == (DATA, 300)


def test_a_write_that_does_not_count_is_not_repeated():
    written = []
    write_to(SimpleNamespace(write=written.append, flush=bool), lambda: len(written) > 1)
    assert written == [DATA]


def test_a_write_that_takes_nothing_is_an_error():
    with pytest.raises(TransferError, match="took 0 bytes"):
        write_to(SimpleNamespace(write=lambda _: 0, flush=bool))


def test_a_wait_for_a_full_pipe_can_be_stopped():
    class Full(io.RawIOBase):
        def write(self, data):
            return None

    with pytest.raises(Stopped):
        write_to(Full(), iter([False, False, True]).__next__)


@pytest.mark.parametrize("call", ["fsync", "close"])
def test_an_error_that_comes_only_at_the_end_counts(tmp_path, monkeypatch, call):
    with open(tmp_path / "file", "wb") as file, monkeypatch.context() as patch:
        patch.setattr(os, call, raising(OSError(errno.EDQUOT, "over quota")))
        with pytest.raises(TransferError, match="over quota"):
            write_to(file)


def test_a_file_that_is_open_for_reading_fails_at_the_survey(make_file):
    with open(make_file(1), "rb") as file, pytest.raises(TransferError, match="cannot write"):
        sink_to(file).survey()


@pytest.mark.parametrize(("mode", "limit"), [("r+b", 999), ("ab", 1009)])
def test_a_file_past_the_size_limit_is_not_touched(make_file, monkeypatch, mode, limit):
    monkeypatch.setattr(resource, "getrlimit", lambda _: (limit, limit))
    before = (path := make_file(10)).read_bytes()
    with open(path, mode) as file, pytest.raises(TransferError, match="ulimit"):
        write_to(file)
    assert path.read_bytes() == before


def test_a_stream_that_compresses_is_not_held_to_the_full_size(tmp_path, monkeypatch):
    monkeypatch.setattr(resource, "getrlimit", lambda _: (999, 999))
    with gzip.open(tmp_path / "file", "wb") as file:
        write_to(file)
    assert gzip.decompress((tmp_path / "file").read_bytes()) == DATA
