"""The C extensions. Each is optional: without a compiler their Python twins run instead."""

import sys
from glob import glob

from setuptools import Extension, setup

# From Python 3.13 the headers use the plain names, which 3.11 refuses for "#" formats.
SIZED_FORMATS = [(name, f"_{name}_SizeT") for name in ("PyArg_ParseTuple", "Py_BuildValue")]


def extension(package: str) -> Extension:
    folder = f"fountainnet/{package.replace('.', '/')}/c"
    return Extension(
        f"fountainnet.{package}._native",
        sources=sorted(glob(f"{folder}/*.c")),
        depends=sorted(glob(f"{folder}/*.h") + glob("fountainnet/c/*.h")),
        define_macros=[*SIZED_FORMATS, ("Py_LIMITED_API", "0x030B0000")],
        extra_compile_args=["-O3", "-Wall", "-Wextra", "-fvisibility=hidden"],
        py_limited_api=True,
        optional=True,
    )


packages = ["codes", "protocol.wire"] + (["net"] if sys.platform == "linux" else [])
setup(
    ext_modules=[extension(package) for package in packages],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
