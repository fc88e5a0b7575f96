"""The entry point of the `fnet` command."""

import gc
import sys


def main() -> int:
    # Loading modules makes no garbage, and collecting meanwhile is a tenth of a command's start-up.
    gc.disable()
    from fountainnet.cli.streams import protect

    protect()
    from fountainnet.cli.main import dispatch

    return dispatch()


if __name__ == "__main__":
    sys.exit(main())
