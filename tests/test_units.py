import pytest

from fountainnet import UsageError
from fountainnet._text import printable
from fountainnet._units import (
    format_size,
    parse_delay,
    parse_rate,
    parse_seconds,
    parse_share,
    parse_size,
)
from fountainnet.cli.hostlist import expand
from fountainnet.net.addresses import split_address


@pytest.mark.parametrize(
    ("parse", "texts", "value"),
    [
        (
            parse_rate,
            [
                "100M",
                "100m",
                "100Mbit",
                "100 Mbit/s",
                "100Mbps",
                "100mbps",
                "100Mb/s",
                "0.1G",
                "1e8",
                "12.5MB/s",
            ],
            1e8,
        ),
        (parse_size, ["1.5G", "1500M", "1.5 GB", "1500000000"], 1_500_000_000),
        (parse_size, ["2MiB", "2048Ki"], 2 << 20),
        (parse_share, ["10%", "10 %", "0.1", ".1"], 0.1),
        (parse_seconds, ["90", "90s", "1.5min", "90000ms"], 90),
        (parse_delay, ["0"], 0),
    ],
)
def test_values_are_read_as_people_type_them(parse, texts, value):
    assert [parse(text) for text in texts] == [pytest.approx(value)] * len(texts)


@pytest.mark.parametrize(
    ("parse", "text", "advice"),
    [
        (parse_rate, "100", "100M"),
        (parse_rate, "100MB", "100Mbit or 100MB/s"),
        (parse_rate, "100mb/s", "bits or bytes"),
        (parse_rate, "1,5G", "comma"),
        (parse_rate, "0", "above zero"),
        (parse_rate, "-5M", "cannot read"),
        (parse_rate, "nan", "cannot read"),
        (parse_size, "5Mbit", "not a size"),
        (parse_share, "10", "10%"),
        (parse_share, "1", "1% or 100%"),
        (parse_delay, "50", "50ms"),
    ],
)
def test_an_ambiguous_value_gets_advice(parse, text, advice):
    with pytest.raises(UsageError, match=advice):
        parse(text)


def test_sizes_are_shown_with_three_figures():
    assert [format_size(n) for n in (0, 999, 999_600, 12_345_678)] == [
        "0 B",
        "999 B",
        "1 MB",
        "12.3 MB",
    ]


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        ("a:1", ("a", 1)),
        ("[::1]:2", ("::1", 2)),
        ("[::1]", ("::1", 9000)),
        ("a", ("a", 9000)),
        (":3", ("", 3)),
        ("4", ("", 4)),
    ],
)
def test_addresses_are_split(text, parts):
    assert split_address(text, listening=True) == parts


@pytest.mark.parametrize(
    "text", ["::1:9000", "a:", "a:b", "a:70000", "a:0", ":9000", "[::1", "a:²"]
)
def test_a_bad_address_is_refused(text):
    with pytest.raises(UsageError):
        split_address(text, listening=False)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_host_list_is_read_however_it_was_saved(tmp_path, encoding):
    path = tmp_path / "hosts"
    path.write_bytes('# Room é\r\n\r\n pc1 \r\n"pc2";10.0.0.3 # by the door\r\n'.encode(encoding))
    assert expand([f"@{path}", "a, b"]) == ["pc1", "pc2", "10.0.0.3", "a", "b"]


def test_a_bad_host_list_names_the_line(tmp_path):
    (tmp_path / "hosts").write_text("pc1\npc/2\n")
    with pytest.raises(UsageError, match="line 2"):
        expand([f"@{tmp_path / 'hosts'}"])


def test_text_from_a_peer_cannot_drive_a_terminal():
    assert printable("é\x1b[2J\n\u202e\x9b") == "é\\x1b[2J\\n\\u202e\\x9b"
    assert printable(b"\xff") == "\\xff"
