"""Chooses between a C extension and its Python twin."""

import os
from importlib import import_module
from types import ModuleType


def native(package: str) -> ModuleType | None:
    """The package's extension, unless it was not built or FNET_PURE_PYTHON is set."""
    if os.environ.get("FNET_PURE_PYTHON", "0") not in ("", "0"):
        return None
    try:
        return import_module(f"fountainnet.{package}._native")
    except ImportError:
        return None
