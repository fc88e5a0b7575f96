"""Kills at seeded random moments. FNET_TEST_KILLS=50 runs the long version."""

import os
import random
import time

import pytest

from testbed.trees import snapshot


@pytest.mark.parametrize("seed", range(int(os.environ.get("FNET_TEST_KILLS", "2"))))
def test_no_kill_leaves_a_wrong_file_and_the_same_commands_finish(
    fnet, make_file, out, free_address, eventually, seed
):
    generator = random.Random(seed)
    paths = [make_file(2_000_000, "big", seed), make_file(30_000, "tree/0", seed).parent]
    for number in range(1, 40):
        make_file(generator.randrange(9000), f"tree/{number}", number)
    commands = {
        "recv": ("recv", "--listen", free_address, "--out", out),
        "send": ("send", *paths, "--to", free_address, "--rate", "60M", "--block-size", "64Ki"),
    }
    running = {name: fnet(*command) for name, command in commands.items()}
    eventually(lambda: out.exists() and os.listdir(out))
    time.sleep(generator.uniform(0, 0.4))  # from the first block to just past the last rename
    running[generator.choice(list(commands))].kill()
    for path in paths:
        assert not (out / path.name).exists() or snapshot(out / path.name) == snapshot(path)

    def all_succeeded():
        """Whichever end has stopped is run again, until the sender has its confirmation."""
        if running["send"].process.poll() == 0:
            return True
        for name, command in commands.items():
            status = running[name].process.poll()
            assert status in (None, 0, -9), running[name].stderr
            if status == -9 or (status == 0 and name == "recv"):
                running[name] = fnet(*command)
        return False

    eventually(all_succeeded)
    assert [snapshot(out / path.name) for path in paths] == list(map(snapshot, paths))
    assert sorted(os.listdir(out)) == ["big", "tree"]
