import numpy as np
import pytest

from hazardry._util.arrays import running_median


@pytest.mark.parametrize("size", [7, 21])
@pytest.mark.parametrize("outside", [-99.0, 99.0])
def test_a_running_median_never_reads_beyond_its_values(size, outside):
    for count in range(1, size + 2):
        memory = np.pad(np.random.default_rng(count).random(count), size, constant_values=outside)
        values = memory[size:-size]
        windows = np.lib.stride_tricks.sliding_window_view(
            np.pad(values, size // 2, "reflect"), size
        )
        np.testing.assert_array_equal(running_median(values, size), np.median(windows, axis=1))
