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
    """A block for each part of a formula, given the `columns` of all of the model's terms.

    For each part, `terms` has its positions among those, `variables` the names that it reads, and
    `every_level` any matrix of it that leaves out no level.
    """
    blocks: list[Block] = []
    reads = [set(names) for names in variables]
    for k, (positions, full) in enumerate(zip(terms, every_level, strict=True)):
        contained = [j for j, names in enumerate(reads) if names <= reads[k]]
        margins = tuple(j for j in contained if j < k)
        levels = None
        indicators = False
        if full is not None:
            levels = _as_multiples(full, columns, [term for j in contained for term in terms[j]])
            indicators = bool(np.all((full == 0) | (full == 1)))
        blocks.append(
            Block(np.array(positions, dtype=np.intp), margins, levels, indicators, len(reads[k]))
        )
    return tuple(blocks)


def _as_multiples(full: Array, columns: Sequence[Array], used: list[int]) -> Array | None:
    """Solve X·B = Y for B, where X has the `used` columns and Y every level's, both centred.

    The other columns' rows of B are 0. The result is None if the terms cannot make every level's,
    as when a factor has only a linear contrast.
    """
    x = np.column_stack([columns[j] for j in used])
    y = full - full.mean(axis=0)
    x -= x.mean(axis=0)
    scales = np.linalg.norm(x, axis=0)
    if not scales.all():
        return None
    x /= scales
    # Least squares, with one step of refinement for terms that are all but collinear.
    inverse = np.linalg.pinv(x.T @ x, hermitian=True)
    solution = inverse @ (x.T @ y)
    solution += inverse @ (x.T @ (y - x @ solution))
    if np.linalg.norm(y - x @ solution) > MARGIN * np.linalg.norm(y):
        return None
    levels = np.zeros((len(columns), full.shape[1]))
    levels[used] = solution / scales[:, None]
    return levels


def smooth_terms(
    terms: Sequence[str],
    columns: Sequence[Array],
    blocks: Sequence[Block],
    named: Iterable[int],
    auto: bool,
) -> list[int]:
    """The positions of the terms that may bend.

    They are those `named` by s(), and with `auto` each that is the only one made of just its
    variable.
    """
    chosen = set(named)
    for j in chosen:
        if not _has_values(columns[j], 3):
            raise ValueError(
                f"{terms[j]} has under three values, so it cannot bend; leave out the s()"
            )
    if auto:
        blocks = blocks or [Block(np.array([j])) for j in range(len(terms))]
        # Of x and x², the first is a margin and the second has one, so neither bends.
        shared = {k for block in blocks if block.variables == 1 for k in block.margins}
        for k, block in enumerate(blocks):
            alone = block.variables == len(block.terms) == 1 and not block.margins
            if alone and k not in shared and _has_values(columns[block.terms[0]], ENOUGH_VALUES):
                chosen.add(int(block.terms[0]))
    return sorted(chosen)


def _has_values(column: Array, count: int) -> bool:
    return len(pd.unique(column)) >= count
