"""An object's attributes: caching them, and copying those of a user or some rows of its arrays."""

from collections.abc import Callable, Collection
from dataclasses import fields, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from hazardry._util.arrays import Array

Record = TypeVar("Record")


class lazy(cached_property[Record]):
    """A cached property without the lock that Python 3.11 shares among all of a class's objects.

    That lock stops threads that work on different objects, and can stop them for good.
    """

    def __get__(self, instance: Any, owner: Any = None) -> Record:  # type: ignore[override]
        if instance is None:
            return self  # type: ignore[return-value]
        return vars(instance).setdefault(self.attrname, self.func(instance))


def remembering(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """The function, which is not worked out again if it gets the same times as last time."""
    last = [(np.full(1, np.nan), np.empty(0))]

    def remembered(times: Array) -> Array:
        known, values = last[0]
        if not np.array_equal(times, known):
            values = function(times)
            last[0] = times.copy(), values
        return values

    return remembered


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
    values = {field.name: getattr(record, field.name) for field in fields(record)}  # type: ignore[arg-type]
    arrays = {name: x[..., rows] for name, x in values.items() if isinstance(x, np.ndarray)}
    return replace(record, **arrays)  # type: ignore[type-var]
