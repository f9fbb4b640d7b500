"""smooth=False and lifelines' names, against cases worked by hand and against lifelines.

R's tests compare them with survfit.
"""

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter, KaplanMeierFitter

from hazardry import HazardRegressionFitter, HazardWarning, KernelHazardFitter, fit_causes
from tests.combinations.helpers import lives, own_visits
from tests.helpers import censored_sample
from tests.numbers.helpers import numbers

Z = 1.959963984540054
pytestmark = pytest.mark.filterwarnings("ignore:.*only \\d+ event")


@pytest.fixture
def six():
    """Survival is 5/6 from 1, 5/8 from 3, 5/12 from 4 and 5/24 from 6."""
    return KernelHazardFitter().fit([1, 2, 3, 4, 6, 8], [1, 0, 1, 1, 1, 0])


def test_six_subjects(six):
    def read(quantity, at, **options):
        return numbers(six.estimate(quantity, at, smooth=False, **options))

    survival = read("survival", [0.5, 1, 3.5])
    np.testing.assert_allclose(survival[0], [1, 5 / 6, 5 / 8])
    assert survival[1, 2] == pytest.approx(5 / 8 * np.exp(-Z * np.sqrt(1 / 30 + 1 / 12)))
    np.testing.assert_allclose(
        read("incidence", [0.5, 1, 3.5]), 1 - survival[[0, 2, 1]], atol=1e-12
    )
    area, deviation = (
        1 + 5 / 3 + 5 / 8 + 5 / 12,
        np.sqrt((65 / 24) ** 2 / 30 + (25 / 24) ** 2 / 12 + (5 / 12) ** 2 / 6),
    )
    np.testing.assert_allclose(read("restricted_mean", 5)[:2, 0], [area, area - Z * deviation])
    assert read("average_hazard", 5)[0] == pytest.approx(7 / 12 / area)
    assert read("cumulative_hazard", 5)[0] == pytest.approx(1 / 6 + 1 / 4 + 1 / 3)
    assert read("restricted_mean", 5, given=3)[0] == pytest.approx(1 + 2 / 3)
    assert read("quantile", [0.1, 0.5, 0.375, 0.9])[0].tolist() == [1, 4, 3.5, np.inf]
    assert read("quantile", 0.5, given=3)[0] == 6
    assert six.estimate("survival", smooth=False)["at"].tolist() == [0, 1, 3, 4, 6, 8]


def test_the_variance_between_clusters_is_that_of_their_influence():
    data = lives(300).assign(id=np.arange(300) // 3, w=np.linspace(1, 3, 300), entry=0.0)
    data.loc[::2, "entry"] = data["time"][::2] * 0.3

    def read(rows):
        fit = fit_causes(
            rows,
            "time",
            "cause",
            entry="entry",
            cluster="id",
            weights="w",
            weight_type="sampling",
            bandwidth=1.0,
        )
        return numbers(fit.estimate("average_hazard", 7, given=0.5, smooth=False))[:, 0]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("hazardry._fitting.specification.warn_about_clusters", lambda *_: None)
        data["id"] %= 12
        value, _, upper = read(data)
        moves = [
            read(data.assign(w=data["w"] * (1 + 1e-6 * (data["id"] == k))))[0] for k in range(12)
        ]
    deviation = np.linalg.norm((np.array(moves) - value) / 1e-6)
    assert upper == pytest.approx(value * np.exp(Z * deviation / value), rel=1e-6)


def test_a_life_table_has_its_raw_rates():
    fit = KernelHazardFitter().fit_life_table([0, 2], [2, 6], [40, 90], [400, 300])
    total = numbers(fit.estimate("cumulative_hazard", 4, smooth=False)).ravel()
    deviation = np.sqrt(0.2**2 / 40 + 0.6**2 / 90)
    np.testing.assert_allclose(total, 0.8 * np.exp(np.array([0, -Z, Z]) * deviation / 0.8), 1e-6)
    area = -np.expm1(-0.2) / 0.1 - np.exp(-0.2) * np.expm1(-0.6) / 0.3
    assert fit.estimate("restricted_mean", 4, smooth=False)["estimate"].item() == pytest.approx(
        area
    )


def test_intervals_have_turnbulls_estimate_and_causes_have_none():
    seen = own_visits(lives(500))
    fit = KernelHazardFitter().fit_interval_censoring(seen["lower"], seen["upper"])
    table = fit.estimate("survival", [2, 5], smooth=False)
    np.testing.assert_allclose(table["estimate"], fit.survival_function_at_times([2, 5]))
    np.testing.assert_array_equal(numbers(table)[1:], numbers(fit.estimate("survival", [2, 5]))[1:])
    with pytest.raises(ValueError, match="have no step estimate"):
        fit_causes(seen, "lower", "cause", "upper").estimate("incidence", 2, smooth=False)


def test_lifelines_names_give_its_numbers():
    exits, observed = censored_sample()
    ours, theirs = (
        KernelHazardFitter(label="x").fit(exits, observed),
        KaplanMeierFitter(label="x").fit(exits, observed),
    )
    pd.testing.assert_frame_equal(
        ours.confidence_interval_survival_function_,
        theirs.confidence_interval_survival_function_,
        check_names=False,
    )
    assert ours.median_survival_time_ == theirs.median_survival_time_
    assert (
        KernelHazardFitter()
        .fit(np.minimum(exits, 20), observed & (exits < 20))
        .median_survival_time_
        == np.inf
    )


def test_predictions_after_a_time_count_from_it_as_in_lifelines():
    data = lives(3000)[["time", "event", "arm", "score"]]
    ours, theirs = (
        HazardRegressionFitter(False).fit(data, "time", "event"),
        CoxPHFitter().fit(data, "time", "event"),
    )
    rows, after = data[5:9], [0, 1, 2.5, 11]
    for given in (None, [*after[:3], 3]):
        np.testing.assert_allclose(
            ours.predict_median(rows, given), theirs.predict_median(rows, given), rtol=0.1
        )
    table = ours.predict_survival_function(rows, [0, 0.9], conditional_after=after)
    np.testing.assert_allclose(
        table, theirs.predict_survival_function(rows, [0, 0.9], after), atol=0.06
    )
    for row, given in zip(rows.index, after, strict=True):
        one = rows.loc[[row]]
        assert table.loc[0.9, row] == pytest.approx(
            ours.estimate("survival", given + 0.9, X=one, given=given)["estimate"].item()
        )
        assert ours.predict_median(one, given).item() + given == pytest.approx(
            ours.estimate("quantile", 0.5, X=one, given=given)["estimate"].item(), 1e-4
        )
        assert ours.predict_hazard(rows, 0.9, after)[row].item() == pytest.approx(
            ours.predict_hazard(one, given + 0.9)[row].item()
        )
    with pytest.warns(HazardWarning, match="nobody is at risk at conditional_after=30"):
        assert ours.predict_median(rows, [1, 1, 1, 30]).isna().tolist() == [False] * 3 + [True]
    with pytest.raises(ValueError, match="has 2 times, but X has 4 rows"):
        ours.predict_median(rows, [1, 2])
    with pytest.raises(ValueError, match="different indexes"):
        ours.predict_median(rows, pd.Series(after))
