"""Copying an object's attributes: what a user has added to it, or some rows of its arrays."""

from collections.abc import Collection
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

Record = TypeVar("Record")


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


def taken(record: Record, rows: Any) -> Record:
    """A dataclass with some of the rows of its arrays, which run along their last axis."""
    arrays = {name: x[..., rows] for name, x in vars(record).items() if isinstance(x, np.ndarray)}
    return replace(record, **arrays)  # type: ignore[type-var]
