import os
from pathlib import Path

import matplotlib
import pandas as pd
import pytest

from hazardry import _core

matplotlib.use("Agg")
# scripts/check_paths.sh runs some tests on each vector path in turn.
_core.use_path(os.environ.get("HAZARDRY_TEST_PATH", _core.current_path()))


@pytest.fixture(params=["avx512", "avx2", "portable"])
def vector_path(request):
    if request.param not in _core.available_paths():
        pytest.skip(f"this CPU has no {request.param}")
    before = _core.current_path()
    _core.use_path(request.param)
    yield request.param
    _core.use_path(before)


@pytest.fixture(scope="session")
def reference_data():
    """Reads other people's data and results, which are not ours to distribute."""
    folder = os.environ.get("HAZARDRY_REFERENCE_DATA")
    if not folder:
        pytest.skip("HAZARDRY_REFERENCE_DATA does not name the folder of reference data")
    return lambda name: pd.read_csv(Path(folder, name))


@pytest.fixture
def ax():
    import matplotlib.pyplot as plt

    yield plt.subplots()[1]
    plt.close("all")
