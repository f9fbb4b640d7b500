"""What must hold for every sample. The examples are drawn the same way on every run."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.helpers import RULES, UNIT_FREE, assert_close, fitted, results

pytestmark = pytest.mark.filterwarnings("ignore::hazardry.HazardWarning")
quick = settings(max_examples=12, deadline=None, derandomize=True, database=None)


@st.composite
def samples(draw):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    size = draw(st.sampled_from([25, 120, 600]))
    durations = 50 * rng.weibull(draw(st.sampled_from([0.5, 1, 4])), size)
    if draw(st.booleans()):
        durations = np.ceil(durations / 4) * 4
    entry = durations * rng.random(size) * (rng.random(size) < draw(st.sampled_from([0, 0.4])))
    return {"durations": durations, "event_observed": rng.random(size) < 0.8, "entry": entry}


@pytest.mark.parametrize("rule", [2.0, *RULES])
@quick
@given(sample=samples())
def test_row_order_weights_and_limits(rule, sample):
    rng = np.random.default_rng(0)
    weights = rng.integers(0, 4, len(sample["entry"]))
    shuffled = rng.permutation(np.repeat(np.arange(len(weights)), weights))
    fit = fitted(bandwidth=rule, weights=weights, **sample)
    repeated = fitted(bandwidth=rule, **{name: column[shuffled] for name, column in sample.items()})
    np.testing.assert_array_equal(results(fit), results(repeated))
    estimate, lower, upper = results(fit)
    band = fit.confidence_band().to_numpy().T
    steps = np.diff([0 * lower, band[0], lower, estimate, upper, band[1]], axis=0)
    assert np.all(steps[:, np.isfinite(estimate)] >= 0)


@pytest.mark.parametrize("rule", UNIT_FREE)
@quick
@given(sample=samples(), factor=st.sampled_from([1 / 365.25, 60, 1e-9, 3.7e11]))
def test_unit_of_time(rule, sample, factor):
    fit = fitted(bandwidth=rule, **sample)
    sample.update(durations=sample["durations"] * factor, entry=sample["entry"] * factor)
    scaled = fitted(bandwidth=rule, **sample)
    np.testing.assert_allclose(scaled.timeline, fit.timeline * factor)
    assert_close(results(scaled)[0] * factor, results(fit)[0], 1e-6)


@pytest.mark.parametrize("rule", [2.0, *UNIT_FREE])
@quick
@given(sample=samples())
def test_timeline(rule, sample):
    fit = fitted(bandwidth=rule, **sample)
    few = fitted(bandwidth=rule, timeline=[*fit.timeline[40::90], 1e6], **sample)
    np.testing.assert_array_equal(results(few)[:, :-1], results(fit)[:, 40::90])
    np.testing.assert_array_equal(few.predict(fit.timeline[::-1]), results(fit)[0, ::-1])


@pytest.mark.parametrize("rule", [2.0, *RULES])
@quick
@given(sample=samples())
def test_sampling_weights_have_no_scale(rule, sample):
    weights = np.random.default_rng(0).lognormal(size=len(sample["entry"]))
    one, other = (
        fitted(bandwidth=rule, weights=weights * scale, weight_type="sampling", **sample)
        for scale in (1, 1234.5)
    )
    assert_close(results(other), results(one), 1e-6)
    assert other.summary["events"] == pytest.approx(
        1234.5 * weights[sample["event_observed"]].sum()
    )


@pytest.mark.parametrize("seed", range(15))
def test_the_last_bit_of_repeated_times_decides_nothing(seed):
    """Equal cells with whole counts fall exactly on the edge of the test for overdispersion."""
    rng = np.random.default_rng(seed)
    deaths, ends = 2 * rng.weibull(0.7, 150), rng.uniform(1, 5, 150)
    rows = np.repeat(np.arange(150), rng.integers(1, 4, 150))
    durations, observed = np.minimum(deaths, ends)[rows], (deaths < ends)[rows]
    times = np.linspace(0.1, 1.8, 12)
    first, *others = (
        np.asarray(fitted(durations * unit, observed).hazard_at_times(times * unit)) * unit
        for unit in (1, 1 + 2**-50, 1 - 2**-49, 12, 365.25)
    )
    np.testing.assert_allclose(others, [first] * 4, rtol=1e-6)
