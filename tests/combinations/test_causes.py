"""Competing causes that share periods, visits or intervals."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from hazardry import KernelHazardFitter, fit_causes


def expected_rows(visits, first=0.1, second=0.4, size=1e7):
    """What a cohort with two constant hazards gives on average."""
    alive = size * np.exp(-(first + second) * np.append(0, visits))
    dead = -np.diff(alive) / (first + second)
    return pd.DataFrame(
        {
            "time": [*visits, *visits, visits[-1]],
            "cause": [1] * len(visits) + [2] * len(visits) + [0],
            "count": np.rint([*first * dead, *second * dead, alive[-1]]),
        }
    )


@pytest.mark.parametrize("visits", [range(1, 11), (1, 2, 3, 4, 6, 8, 12)])
def test_causes_share_their_periods(visits):
    data, options = expected_rows(list(visits)), {"rounding": "up", "censored_at": "end"}
    causes = fit_causes(data, "time", "cause", weights="count", **options)
    assert_allclose(causes.to_frame([0.5, 3.5, 7])["hazard"], [0.1] * 3 + [0.4] * 3, rtol=0.003)
    assert_allclose(causes[1].crude_rates()["rate"], 0.1, rtol=0.003)
    one = KernelHazardFitter().fit_frame(
        data, "time", "cause", weights="count", event_of_interest=1, **options
    )
    assert_allclose(one.hazard_, causes[1].hazard_)


def test_without_a_code_0_the_others_are_censored_as_in_the_1_and_2_of_lung():
    data = expected_rows(list(range(1, 11)))
    codes, options = data["cause"].eq(1) + 1, {"rounding": "up", "censored_at": "end"}
    fits = (
        KernelHazardFitter().fit(data["time"], x, weights=data["count"], **options, **more)
        for x, more in ((codes, {"event_of_interest": 2}), (codes == 2, {}))
    )
    assert_allclose(*(fit.hazard_ for fit in fits))
