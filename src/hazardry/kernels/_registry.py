"""Kernels by name."""

from typing import Any

from hazardry import kernels
from hazardry._util.checks import one_of
from hazardry._util.messages import word
from hazardry.kernels._base import Kernel

_CLASSES: list[Any] = [getattr(kernels, name) for name in kernels.__all__ if name != "Kernel"]
KERNELS: dict[str, type[Kernel]] = {cls.name: cls for cls in _CLASSES}


def as_kernel(kernel: str | Kernel) -> Kernel:
    if isinstance(kernel, Kernel):
        return kernel
    others = f", or {word('an instance of a subclass of hazardry.kernels.Kernel')}"
    return KERNELS[one_of("kernel", kernel, KERNELS, others)]()
