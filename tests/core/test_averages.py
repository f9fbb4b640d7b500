import numpy as np
import pytest

from hazardry import _core


@pytest.mark.parametrize("count", [1, 255, 700])
def test_the_sums_are_those_of_each_rows_survival(vector_path, count):
    rng = np.random.default_rng(count)
    rows, weights = rng.normal(size=(count, 3)), rng.random(count)
    effects, amounts = rng.normal(0, 0.3, (2, 5, 3)), rng.random((2, 5))
    # Three panels, a part of the second, and the point at which that part ends.
    found = _core.average_course(rows, weights, effects, amounts, np.array([0, 3, 4, 1, 2]), 3)
    steps = amounts[..., None] * np.exp(effects @ rows.T)
    total = steps.sum(axis=0)
    before = np.exp(-np.array([0 * total[0], total[0], total[0] + total[1], total[0]]))
    after = before * np.exp(-total[:4])
    np.testing.assert_allclose(found[0], after[[0, 1, 2, 3, 3]] @ weights)
    np.testing.assert_allclose(found[1:, :4], (before - after) * steps[:, :4] / total[:4] @ weights)
    np.testing.assert_allclose(found[1:, 4], after[3] * steps[:, 4] @ weights)


def test_a_span_that_does_not_exist_is_refused():
    with pytest.raises(ValueError, match="no such span"):
        _core.average_course(
            np.ones((1, 1)), np.ones(1), np.ones((1, 1, 1)), np.ones((1, 1)), np.array([1]), 1
        )
