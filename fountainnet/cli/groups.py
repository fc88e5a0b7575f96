"""Option groups: dataclasses whose fields are written like a typer command's parameters."""

from collections.abc import Callable, Iterator
from dataclasses import is_dataclass
from functools import wraps
from inspect import Parameter, Signature, signature
from typing import Any, TypeVar

T = TypeVar("T")


def with_groups(command: Callable[..., T]) -> Callable[..., T]:
    """Typer sees a group's fields in place of the group, and the command gets the group built."""

    @wraps(command)
    def flattened(**values: Any) -> T:
        return _call(command, values)

    flattened.__signature__ = Signature(list(_flatten(command)))  # type: ignore[attr-defined]
    return flattened


def _flatten(command_or_group: Callable[..., Any]) -> Iterator[Parameter]:
    for parameter in signature(command_or_group).parameters.values():
        if _is_group(parameter):
            yield from _flatten(parameter.annotation)
        else:
            yield parameter.replace(kind=Parameter.KEYWORD_ONLY)


def _call(command_or_group: Callable[..., T], values: dict[str, Any]) -> T:
    arguments = {
        name: _call(parameter.annotation, values) if _is_group(parameter) else values[name]
        for name, parameter in signature(command_or_group).parameters.items()
    }
    return command_or_group(**arguments)


def _is_group(parameter: Parameter) -> bool:
    return is_dataclass(parameter.annotation)
