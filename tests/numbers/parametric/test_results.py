import numpy as np
import pandas as pd
import pytest
from lifelines import GeneralizedGammaFitter, WeibullFitter
from lifelines.datasets import load_gbsg2
from scipy import optimize, stats
from scipy.integrate import quad

from hazardry import HazardWarning, KernelHazardFitter, fit_groups
from tests.numbers.parametric.helpers import LAWS, MODELS, compared, law_of, sample

TIME, EVENT = sample()
FITS = compared(TIME, EVENT, time_unit="years")


@pytest.mark.parametrize("given", [0.0, 4.0])
@pytest.mark.parametrize("name", MODELS)
def test_against_scipy(name, given):
    law, at = law_of(FITS, name), np.array([4.0, 9.0, 40.0])

    def ours(quantity, at=None):
        table = FITS.estimate(quantity, at, given=given)
        return table.loc[table["model"] == name, "estimate"].to_numpy()

    def survival(t):
        return law.sf(t) / law.sf(given)

    np.testing.assert_allclose(ours("survival", at), survival(at), rtol=1e-6)
    np.testing.assert_allclose(
        ours("hazard", at), np.exp(law.logpdf(at) - law.logsf(at)), rtol=1e-6
    )
    np.testing.assert_allclose(
        ours("restricted_mean", at), [quad(survival, given, t)[0] for t in at], rtol=1e-6
    )
    np.testing.assert_allclose(survival(ours("quantile", [0.1, 0.99])), [0.9, 0.01], rtol=1e-6)
    assert ours("mean") == pytest.approx(
        quad(survival, given, 200 if name == "gompertz" else np.inf)[0], rel=1e-5
    )


@pytest.mark.parametrize("shape", [0.6, 1.03, 1.2])
def test_a_mean_is_finite_only_if_the_tail_allows(shape):
    models = compared(
        LAWS["loglogistic"](shape, 5).ppf((np.arange(500) + 0.5) / 500), models=["loglogistic"]
    )
    mean, law = models.estimate("mean").iloc[0], law_of(models, "loglogistic")
    assert mean["estimate"] == (pytest.approx(law.mean(), rel=1e-4) if shape > 1 else np.inf)
    assert (np.isfinite(mean["lower"]), np.isfinite(mean["upper"])) == (shape > 1, shape > 1.1)


def test_a_falling_gompertz_hazard_leaves_some_for_ever():
    models = compared(*sample(law=LAWS["weibull"](0.5, 20)), models="gompertz")
    assert np.isinf(models.estimate("mean")["estimate"].item())
    assert np.isinf(models.estimate("quantile", 0.95)["estimate"].item())


def test_limits_are_those_of_the_delta_method():
    theirs = WeibullFitter().fit(TIME, EVENT, timeline=[3.0, 8.0])
    ours = FITS.estimate("survival", [3, 8]).query("model == 'weibull'")
    np.testing.assert_allclose(
        ours[["lower", "upper"]], np.sort(theirs.confidence_interval_survival_function_), atol=0.003
    )
    rate = FITS.parameters.iloc[0]
    assert np.log(rate["upper"] / rate["estimate"]) == pytest.approx(
        1.96 / np.sqrt(EVENT.sum()), rel=1e-4
    )


def test_what_lies_outside_follow_up():
    assert FITS.estimate("survival", [5, 30])["extrapolated"].tolist() == [False, True] * 7
    late = compared(50 + TIME, EVENT, entry=np.full(400, 50.0), models="gompertz")
    with pytest.warns(HazardWarning, match="nobody is at risk before 50.*given=50"):
        late.estimate("mean")
    with pytest.warns(HazardWarning, match="missing before given=50"):
        assert late.estimate("survival", [40, 60], given=50)["estimate"].isna().tolist() == [
            True,
            False,
        ]
    with pytest.raises(ValueError, match="restricted_mean"):
        FITS.estimate("mean", 5)


def test_the_plot():
    ax = FITS.plot(until=40, per=100)
    lines = {line.get_label(): line for line in ax.get_lines()}
    times, drawn = lines["Weibull"].get_data()
    law = law_of(FITS, "weibull")
    np.testing.assert_allclose(drawn, 100 * law.pdf(times) / law.sf(times))
    assert ax.get_xlim() == (0, 40)
    assert ax.get_ylabel() == "Hazard per 100 person-years"
    assert (
        max(lines["Smooth hazard"].get_ydata())
        < ax.get_ylim()[1]
        < max(lines["Gompertz"].get_ydata())
    )
    legend = [text.get_text() for text in ax.figure.legends[0].get_texts()]
    assert (legend[0], legend[-1], len(legend)) == ("Smooth hazard", "Extrapolation", 9)
    assert len(FITS.plot().figure.legends[0].get_texts()) == 8
    with pytest.raises(ValueError, match="until must be one time"):
        FITS.plot(until=0)


def test_each_group_has_a_panel():
    data = pd.DataFrame({"time": TIME, "event": EVENT, "arm": np.resize(["$a$", "_b"], 400)})
    panels = fit_groups(data, "time", "event", by="arm").compare_parametric().plot(30, logy=True)
    assert [x.get_title() for x in panels] == [r"arm \$a\$", "arm _b"]
    assert panels[0].get_yscale() == "log"


@pytest.mark.parametrize("shape", [0.8, 1.1])
def test_the_heavy_tail_of_a_model_from_scipy(shape):
    times = stats.fisk(shape).rvs(500, random_state=0)
    models = [stats.fisk(*stats.fisk.fit(times, floc=0)), "loglogistic"]
    means = KernelHazardFitter().fit(times).compare_parametric(models).estimate("mean")
    theirs, ours = means[["estimate", "lower", "upper"]].to_numpy()
    np.testing.assert_allclose(theirs, ours, rtol=0.005)
    assert np.isinf(theirs[0]) == (shape < 1)


def test_the_heavy_tail_of_a_model_from_lifelines():
    trial = load_gbsg2()
    rows = trial["time"] / 365.25, trial["cens"]
    models = [GeneralizedGammaFitter().fit(*rows), "generalized_gamma"]
    fit = KernelHazardFitter().fit(*rows, rounding="none")
    theirs, ours = fit.compare_parametric(models).estimate("mean")["lower"]
    assert ours <= theirs < 1.2 * ours  # only ours follows the profile likelihood


def test_a_steep_start_does_not_flatten_the_plot():
    top = compared(np.random.default_rng(0).weibull(0.5, 500)).plot().get_ylim()[1]
    assert 0.5 < top < 3  # the hazard is 0.5 at time 1, and infinite at 0


def test_the_generalised_gamma_allows_for_the_laws_that_it_holds():
    rng = np.random.default_rng(45)
    times, left = 60 * rng.weibull(1.2, 200), rng.uniform(6, 20, 200)
    models = compared(np.minimum(times, left), times < left)
    means = models.estimate("restricted_mean", 200).set_index("model")
    lower, upper = means.loc["generalized_gamma", ["lower", "upper"]]
    # The Weibull is 0.14 below its log likelihood, and the lognormal 3.5.
    assert lower < means.loc["weibull", "lower"] < means.loc["weibull", "upper"] < upper
    assert upper < means.loc["lognormal", "estimate"]


def test_the_generalised_gammas_limits_are_those_of_its_profile_likelihood():
    """Early deaths and a wall of late ones give a large Q, and a ridge that curves."""
    rng = np.random.default_rng(1)
    times, left = stats.gengamma(0.12, 8.0, scale=16).rvs(400, rng), rng.uniform(2, 12, 400)
    died, times = times < left, np.minimum(times, left)

    def misfit(q, spread, at, survival):
        law = stats.gengamma(q**-2, q / spread)
        scale = at / law.isf(survival)
        x = times / scale
        return -(law.logpdf(x[died]) - np.log(scale)).sum() - law.logsf(x[~died]).sum()

    def profile(at, survival):
        found = optimize.minimize(
            lambda x: misfit(*np.exp(x), at, survival), [0.3, -0.3], method="Nelder-Mead"
        )
        return found.fun

    models = compared(times, died, models=["generalized_gamma"])
    best = models.summary.iloc[0]
    assert best["converged"]
    assert best["parameters"]["Q"] > 1.5
    for row in models.estimate("survival", [18, 24]).itertuples():
        drop = profile(row.at, row.upper) + best["log_likelihood"]
        assert np.sqrt(2 * drop) == pytest.approx(1.96, abs=0.1)
