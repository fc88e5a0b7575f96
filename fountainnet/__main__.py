"""The entry point of the `fnet` command."""

import gc
import sys
from importlib import import_module


def _load_asyncio_without_tls() -> None:
    """asyncio does without `ssl` if it cannot have it, and that is a twentieth of start-up."""
    if "ssl" not in sys.modules:
        sys.modules["ssl"] = None  # type: ignore[assignment]
        import_module("asyncio")
        del sys.modules["ssl"]


def main() -> int:
    # Loading modules makes no garbage, and collecting meanwhile is a tenth of a command's start-up.
    gc.disable()
    from fountainnet.cli.streams import protect

    protect()
    _load_asyncio_without_tls()
    from fountainnet.cli.main import dispatch

    return dispatch()


if __name__ == "__main__":
    sys.exit(main())
