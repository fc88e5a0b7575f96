import pytest

from fountainnet import Key, UsageError


def test_a_key_file_is_private_and_never_overwritten(tmp_path):
    key = Key.generate()
    key.save(tmp_path / "key")
    with pytest.raises(UsageError, match="exists"):
        Key.generate().save(tmp_path / "key")
    assert Key.load(tmp_path / "key") == key
    assert (tmp_path / "key").stat().st_mode & 0o777 == 0o600
    assert key.secret.hex() not in repr(key)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "  \n\n"])
def test_a_version_1_key_loads_however_it_was_saved(tmp_path, encoding, line_end):
    text = f"# café{line_end}fnet-key-1-{bytes(range(32)).hex()}{line_end}"
    (tmp_path / "key").write_bytes(text.encode(encoding))
    assert Key.load(tmp_path / "key").secret == bytes(range(32))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "keygen"),
        ("hunter2", "keygen"),
        ("fnet-key-1-abcd", "damaged"),
        ("fnet-key-2-abcd", "newer"),
    ],
)
def test_a_bad_key_says_why_and_is_not_repeated(text, cause):
    with pytest.raises(UsageError, match=cause) as caught:
        Key.parse(text)
    assert "abcd" not in str(caught.value)
    assert "hunter2" not in str(caught.value)
