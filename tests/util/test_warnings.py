"""Each cause gets one warning, and Python's own filters are left alone."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from hazardry import HazardRegressionFitter, HazardWarning, fit_causes, fit_groups
from tests.recording.helpers import said

RNG = np.random.default_rng(0)
VIALS = pd.DataFrame({"t": RNG.exponential(size=150), "vial": np.arange(150) % 30})
PEOPLE = pd.DataFrame({"t": RNG.exponential(size=300), "x": RNG.integers(0, 3, 300)})


def test_thirty_groups_with_one_trouble_get_one_warning_that_names_them():
    groups, (message,) = said(lambda: fit_groups(VIALS[2:], "t", by="vial"))
    assert message.startswith("vial 0; vial 1 -- only 4 events")
    assert all(f"vial {vial}" in message for vial in range(30))
    (message,) = said(lambda: groups.estimate("survival", 100))[1]
    assert all(f"vial {vial}" in message for vial in range(30))


def test_the_regressions_of_causes_share_a_warning():
    data = PEOPLE.assign(cause=1 + np.arange(300) % 3, site=np.arange(300) % 5)
    (message,) = said(
        lambda: fit_causes(data, "t", "cause", formula="x", cluster="site", censored=None)
    )[1]
    assert message.startswith("cause 1; cause 2; cause 3 -- there are only 5 clusters")


def test_a_shared_warning_points_at_the_callers_line():
    with pytest.warns(HazardWarning) as caught:
        fit_groups(VIALS, "t", by="vial")
    assert caught[0].filename == __file__


def test_fits_in_threads_leave_the_filters_alone():
    def work(_):
        model = HazardRegressionFitter().fit(PEOPLE, "t", formula="C(x > 0) + np.sqrt(x)")
        return model.predict_median(PEOPLE[:3])

    work(0)  # imports may add filters
    before = list(warnings.filters)
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(work, range(32)))
    assert warnings.filters == before


@pytest.mark.parametrize("term", ["C(x + 1)", "x.astype(str)", "C(x.clip(0, 9), Sum)"])
def test_a_level_that_a_formula_makes_must_have_been_seen(term):
    model = HazardRegressionFitter().fit(PEOPLE, "t", formula=term)
    assert model.to_frame(PEOPLE[:2], [1])["hazard"].notna().all()
    with pytest.raises(ValueError, match="is a level that the model does not have"):
        model.to_frame({"x": [7]}, [1])
