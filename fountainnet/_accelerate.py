"""What this host offers for speed: the C extensions, or else their twins, and its cores."""

import os
from importlib import import_module
from types import ModuleType

_CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
# For each of the two stages that run side by side: the event loop's, and the disk's.
THREADS = min(max(1, _CORES // 2), 8)


def native(package: str) -> ModuleType | None:
    """The package's extension, unless it was not built or FNET_PURE_PYTHON is set."""
    if os.environ.get("FNET_PURE_PYTHON", "0") not in ("", "0"):
        return None
    try:
        return import_module(f"fountainnet.{package}._native")
    except ImportError:
        return None
