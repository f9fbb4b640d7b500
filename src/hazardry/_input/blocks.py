"""What a formula says of its terms: which belong together, and which contain which."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hazardry._util.arrays import MARGIN, Array, Indices

# With nonlinear="auto", a term may bend if it has this many values. Fewer make a good factor.
ENOUGH_VALUES = 5


@dataclass(frozen=True, eq=False)
class Block:
    """The terms that one part of a formula gives, such as a factor or an interaction.

    Attributes
    ----------
    margins
        The earlier blocks that read none but its own variables, as a does in a:b.
    levels
        If it has a factor with several terms, a column for every level, the reference included. Its
        entries are the multiples of the model's terms that add up to that level's own term.
    indicators
        Whether those own terms are just 0 or 1.
    variables
        How many of the data's columns it reads.
    """

    terms: Indices
    margins: tuple[int, ...] = ()
    levels: Array | None = None
    indicators: bool = False
    variables: int = 1


def blocks_of(
    columns: Sequence[Array],
    terms: Sequence[Sequence[int]],
    variables: Sequence[Iterable[str]],
    every_level: Iterable[Array | None],
) -> tuple[Block, ...]:
    """Each block has its terms, its variables, and any matrix of it that leaves out no level."""
    blocks: list[Block] = []
    sets = [set(names) for names in variables]
    for k, (own, full) in enumerate(zip(terms, every_level, strict=True)):
        margins = tuple(j for j in range(k) if sets[j] <= sets[k])
        levels = None
        if full is not None:
            near = [term for j, other in enumerate(terms) if sets[j] <= sets[k] for term in other]
            levels = _as_multiples(full, columns, near)
        indicators = full is not None and bool(np.all((full == 0) | (full == 1)))
        blocks.append(
            Block(np.array(own, dtype=np.intp), margins, levels, indicators, len(sets[k]))
        )
    return tuple(blocks)


def _as_multiples(full: Array, columns: Sequence[Array], near: list[int]) -> Array | None:
    """None if the terms cannot make every level's, as when a factor has only a linear contrast."""
    x = np.column_stack([columns[j] for j in near])
    y = full - full.mean(axis=0)
    x -= x.mean(axis=0)
    if not (scales := np.linalg.norm(x, axis=0)).all():
        return None
    x /= scales
    inverse = np.linalg.pinv(x.T @ x, hermitian=True)
    solution = inverse @ (x.T @ y)
    solution += inverse @ (x.T @ (y - x @ solution))  # for terms that are all but collinear
    if np.linalg.norm(y - x @ solution) > MARGIN * np.linalg.norm(y):
        return None
    levels = np.zeros((len(columns), full.shape[1]))
    levels[near] = solution / scales[:, None]
    return levels


def smooth_terms(
    terms: Sequence[str],
    columns: Sequence[Array],
    blocks: Sequence[Block],
    named: Iterable[int],
    auto: bool,
) -> list[int]:
    """Those `named` by s(), and with `auto` each that is the only one made of just its variable."""
    chosen = set(named)
    for j in chosen:
        if not _has_values(columns[j], 3):
            raise ValueError(
                f"{terms[j]} has under three values, so it cannot bend; leave out the s()"
            )
    if auto:
        blocks = blocks or [Block(np.array([j])) for j in range(len(terms))]
        shared = {k for x in blocks if x.variables == 1 for k in x.margins}
        alone = [
            x
            for k, x in enumerate(blocks)
            if x.variables == len(x.terms) == 1 and not x.margins and k not in shared
        ]
        chosen |= {
            int(x.terms[0]) for x in alone if _has_values(columns[x.terms[0]], ENOUGH_VALUES)
        }
    return sorted(chosen)


def _has_values(column: Array, count: int) -> bool:
    return len(pd.unique(column)) >= count
