"""An estimate at some times, with its variance."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hazardry._util.arrays import Array, Mask


@dataclass(frozen=True)
class Curve:
    """`unit_variance` is the variance that a hazard of 1 would give.

    It sets the upper limit where the kernel sees no event, and the variance is therefore 0.
    """

    hazard: Array
    variance: Array
    unit_variance: Array

    def only(self, known: Mask) -> Self:
        return type(self)(*(np.where(known, column, np.nan) for column in vars(self).values()))
