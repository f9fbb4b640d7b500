"""Kernels and rules as plain data, for saved fits and for R."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, TypeVar

from hazardry._util.checks import one_of

Named = TypeVar("Named")


def describe(option: Any, registry: Mapping[str, Any]) -> Any:
    """A built-in kernel or rule as a dict of its name and options. Anything else stays as it is."""
    if registry.get(getattr(option, "name", "")) is not type(option):
        return option
    return {"name": option.name, **{f.name: getattr(option, f.name) for f in fields(option)}}


def rebuild(what: str, description: Any, registry: Mapping[str, type[Named]]) -> Any:
    """The inverse of `describe`."""
    if not isinstance(description, dict):
        return description
    options = dict(description)
    cls: Any = registry[one_of(what, options.pop("name"), registry)]
    valid = [field.name for field in fields(cls)]
    for name in options:
        if not valid:
            raise ValueError(f"{what} {cls.name!r} takes no options; got {name!r}")
        one_of(f"an option of {what} {cls.name!r}", name, valid)
    return cls(**options)
