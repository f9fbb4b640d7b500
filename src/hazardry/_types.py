"""Type aliases and the package's warning."""

from __future__ import annotations

import sys
import warnings
from pathlib import Path
from types import FrameType

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]

_PACKAGE = str(Path(__file__).parent)


class HazardWarning(UserWarning):
    """The fit went through, but something about the data or the options deserves a look."""


def warn(message: str) -> None:
    """Warn at the first line of the call stack that is outside hazardry."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, HazardWarning, stacklevel=level)
