"""Keeping what a subclass, or a user, has added to an object when it is copied or saved."""

from __future__ import annotations

from collections.abc import Collection
from functools import cached_property
from typing import Any


def with_attributes(state: dict[str, Any], value: Any, base: type, own: Collection[str]) -> Any:
    """The state with any attributes but `own` and the results that `base` caches."""
    added = {
        name: attribute
        for name, attribute in vars(value).items()
        if name not in own and not isinstance(vars(base).get(name), cached_property)
    }
    return state | {"attributes": added} if added else state


def restore_attributes(value: Any, state: dict[str, Any]) -> None:
    vars(value).update(state.get("attributes", {}))
