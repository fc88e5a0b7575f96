"""The libraries of the `design` extra, which are imported only when they are used."""

from importlib.util import find_spec

from fountainnet._errors import FountainError


def require(*libraries: str) -> None:
    if missing := [library for library in libraries if find_spec(library) is None]:
        raise FountainError(
            f"this needs {' and '.join(missing)}: "
            "run pip install '.[design]' in the fountainnet checkout"
        )
