"""Runs one target: python -m fuzz NAME [libFuzzer's options]"""

import sys
from contextlib import nullcontext
from importlib import import_module

import atheris

module, _, name = sys.argv.pop(1).partition(".")
with atheris.instrument_imports(include=["fountainnet"]) if module != "kernels" else nullcontext():
    target = getattr(import_module(f"fuzz.{module}"), f"fuzz_{name}")
atheris.Setup(sys.argv, lambda raw: target(atheris.FuzzedDataProvider(raw)))
atheris.Fuzz()
