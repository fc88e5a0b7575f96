"""The other tests here mean nothing unless the old process runs the old code."""

import re
import subprocess
from pathlib import Path

from testbed import releases


def files_loaded_by(start):
    """From the checkout, since there Python would most readily take the wrong package."""
    command = start("demo", "--size", "10k", env={"PYTHONVERBOSE": "1"}, cwd=releases.CHECKOUT)
    command.succeeds()
    pattern = r"^# (?:.* matches|code object from|extension module \S+ loaded from) '?(/.*?)'?$"
    paths = {Path(each) for each in re.findall(pattern, command.stderr, re.MULTILINE)}
    return {path for path in paths if in_a_package(path)}


def in_a_package(path):
    return any(each.name == "fountainnet" and (each / "py.typed").exists() for each in path.parents)


def test_the_old_process_loads_only_the_release_and_has_its_extensions(old, release):
    loaded = files_loaded_by(old)
    assert [path for path in loaded if not path.is_relative_to(release)] == []
    assert {release / "fountainnet/__init__.py", *release.rglob("*.so")} <= loaded


def test_the_new_process_loads_only_the_checkout(new):
    loaded, package = files_loaded_by(new), releases.CHECKOUT / "fountainnet"
    assert [path for path in loaded if not path.is_relative_to(package)] == []
    assert package / "__init__.py" in loaded


def test_the_installed_files_are_those_of_the_commit(release, request):
    commit = releases.RELEASES[request.node.callspec.params["release"]]
    git = "git", "-C", releases.CHECKOUT
    listing = subprocess.check_output([*git, "ls-tree", "-r", commit, "fountainnet"], text=True)
    committed = {line.split()[2] for line in listing.splitlines() if line.endswith(".py")}
    hashes = subprocess.check_output([*git, "hash-object", *release.rglob("*.py")], text=True)
    assert set(hashes.split()) == committed


def test_each_way_to_lack_the_history_has_its_reason(release, tmp_path, monkeypatch):
    absent = "1" * 40
    assert "shallow clone" in releases.unavailable(absent)
    assert "not a clone" in releases.unavailable(absent, tmp_path)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "git is not installed" in releases.unavailable(absent)
