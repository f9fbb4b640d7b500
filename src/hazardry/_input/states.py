"""The names of states, and the subjects whose rows move between them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hazardry._input.columns import as_column, read_amounts, read_clusters, read_codes
from hazardry._input.rows import Rows
from hazardry._util.arrays import Array, Indices, Mask
from hazardry._util.checks import one_of
from hazardry._util.messages import literal, setting

# Each state costs a column in the recursion, and each pair of them may cost a fit.
MOST_STATES = 20
WEIGHT_TYPES = ("auto", "frequency", "sampling")


@dataclass(frozen=True, eq=False)
class People:
    """Each row's subject, numbered from 0 up, with their ids, and any weights and clusters."""

    subjects: Indices
    ids: NDArray[Any]
    weights: Array | None
    sampling: bool
    cluster: Indices | None

    @classmethod
    def read(cls, id: Any, weights: Any, cluster: Any, weight_type: str) -> People:
        kind = one_of("weight_type", weight_type, WEIGHT_TYPES)
        if kind == "sampling" and weights is None:
            raise ValueError(f"{setting('weight_type', 'sampling')} needs {setting('weights')}")
        subjects = np.unique(read_clusters("id", id), return_inverse=True)[1]
        weights = None if weights is None else read_amounts("weights", weights)
        cluster = None if cluster is None else read_clusters("cluster", cluster)
        people = cls(subjects, as_column("id", id), weights, kind == "sampling", cluster)
        ones = np.ones(len(subjects))
        Rows(ones, ones > 0, None, weights, people.sampling).review(kind)
        return people

    def refuse(self, order: Indices, wrong: Mask, problem: str, advice: str = "") -> None:
        """If any of the rows in this `order` is `wrong`, name the first with its subject."""
        if wrong.any():
            row = int(order[wrong].min())
            count = len(np.unique(self.subjects[order[wrong]]))
            others = f" So it is for {count - 1:,} more subjects." if count > 1 else ""
            subject = literal(plain(self.ids[row]))
            raise ValueError(
                f"subject {subject} {problem}, in {row_name(row)}.{others} {advice}".strip()
            )


def row_name(position: int) -> str:
    return f"row {position + 1:,} of the data, counting from 1"


def plain(value: Any) -> Any:
    """A label as Python's own kind of value. A whole number is an int, since NaN makes floats."""
    value = value.item() if isinstance(value, np.generic) else value
    return int(value) if isinstance(value, float) and value.is_integer() else value


def labels_in(name: str, column: Any) -> tuple[Indices, list[Any]]:
    """Each row's place among the labels that occur, and those labels."""
    codes, labels = pd.factorize(read_codes(name, column))
    return codes, [plain(label) for label in labels]


def refuse_many_states(count: int) -> None:
    if count > MOST_STATES:
        raise ValueError(f"there are {count:,} states, and the limit is {MOST_STATES}")


def in_order(labels: Sequence[Any], column: Any, keys: Sequence[Any]) -> list[Any]:
    """The labels in the order of a categorical `column`, and any others by their `keys`."""
    dtype = getattr(column, "dtype", None)
    given = list(map(plain, dtype.categories)) if isinstance(dtype, pd.CategoricalDtype) else []

    def key(place: int) -> Any:
        label = labels[place]
        return given.index(label) if label in given else len(given), keys[place], str(label)

    return [labels[place] for place in sorted(range(len(labels)), key=key)]
