import random

import pytest

from tests.files.copying import SPAN


@pytest.fixture
def tree(tmp_path):
    root, generator = tmp_path / "tree", random.Random(0)
    (root / "empty folder").mkdir(parents=True)
    (root / "sub").mkdir()
    (root / "big").write_bytes(generator.randbytes(5 * SPAN) + bytes(3 * SPAN) + b"x" + bytes(SPAN))
    for n in range(20):
        (root / "sub" / str(n)).write_bytes(generator.randbytes(300 * n))
    (root / "sub/3").chmod(0o400)
    (root / "link").symlink_to("/nowhere")
    (root / "sub").chmod(0o550)
    return root
