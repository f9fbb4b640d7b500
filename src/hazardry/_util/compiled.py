"""The compiled core, imported in one place because import-linter cannot see extension modules."""

import numpy as np

from hazardry import _core as core
from hazardry._util.arrays import Array

__all__ = ["core", "exp_in_place"]


def exp_in_place(logs: Array) -> Array:
    """It may overwrite the logs. NumPy's own takes three times as long without AVX-512."""
    logs = np.ascontiguousarray(logs)
    core.exponentiate(logs.reshape(-1))
    return logs
