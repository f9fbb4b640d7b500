"""Set-up for the examples in the docstrings. It is not part of the package."""

from collections.abc import Iterator

import matplotlib.pyplot as plt
import pytest


@pytest.fixture(autouse=True)
def blank_figure() -> Iterator[None]:
    plt.switch_backend("Agg")
    yield
    plt.close("all")
