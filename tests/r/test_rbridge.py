"""`hazardry.rbridge` against R's survival. None of this needs our own R package."""

import os
import shutil
import warnings
from importlib.util import find_spec

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from hazardry import HazardGroups, HazardWarning, KernelHazardFitter, rbridge
from tests import reference
from tests.public.expected import Sample, band_limits, gaussian_band_z, normal_z

pytestmark = pytest.mark.r

TIMES = np.linspace(50, 400, 15)
OPTIONS = {"kernel": "gaussian", "bandwidth": 60, "timeline": TIMES, "rounding": "none"}


@pytest.fixture(scope="module")
def r():
    if not os.environ.get("CI") and not (shutil.which("Rscript") and find_spec("rpy2")):
        pytest.skip("R or rpy2 is not installed")
    # rpy2 sets variables that R has set, and a library path that later subprocesses must not get.
    with warnings.catch_warnings(action="ignore"), pytest.MonkeyPatch.context() as patch:
        patch.setenv("LD_LIBRARY_PATH", os.environ.get("LD_LIBRARY_PATH", ""))
        from rpy2 import robjects
    robjects.r("library(survival)")
    return robjects.r


def from_survfit(r, arguments):
    """The smoothed Nelson–Aalen increments of R's own risk table."""
    sets = np.asarray(r(f"with(survfit({arguments}), cbind(time, n.event, n.risk))")).T
    return reference.nelson_aalen(sets, TIMES, 60, "gaussian")[0]


@pytest.mark.parametrize("response", ["Surv(time, status)", "Surv(time %/% 3, time, status)"])
def test_a_surv_object_with_weights_and_options(r, response):
    weights = np.asarray(r("lung$sex"))
    fitter = rbridge.fit_surv(r(f"with(lung, {response})"), weights=weights, label="x", **OPTIONS)
    assert_allclose(fitter.hazard_["x"], from_survfit(r, f"{response} ~ 1, lung, weights = sex"))


@pytest.mark.parametrize(("state", "code"), [("male", 1), ("female", 2)])
def test_a_state_of_a_multi_state_response(r, state, code):
    surv = r("with(lung, Surv(time, factor(sex * (status - 1), 0:2, c('-', 'male', 'female'))))")
    expected = from_survfit(r, f"Surv(time, status == 2 & sex == {code}) ~ 1, lung")
    fitter = rbridge.fit_surv(surv, event_of_interest=state, **OPTIONS)
    assert_allclose(fitter.hazard_.squeeze(), expected)


@pytest.mark.parametrize(
    ("theirs", "asked", "scale"),
    [("days", None, 1), ("mins", None, 1), ("secs", "minutes", 60), ("days", "weeks", 7)],
)
def test_difftimes_keep_or_change_their_unit(r, theirs, asked, scale):
    start, stop = (
        f"as.difftime({scale} * ({x}), units = '{theirs}')" for x in ("time %/% 3", "time")
    )
    surv = r(f"with(lung, Surv({start}, {stop}, status))")
    fitter = rbridge.fit_surv(surv, time_unit=asked, **OPTIONS)
    expected = from_survfit(r, "Surv(time %/% 3, time, status) ~ 1, lung")
    assert_allclose(fitter.hazard_.squeeze(), expected)


@pytest.mark.parametrize("as_text", [True, False])
def test_a_formulas_groups_are_survfits(r, as_text):
    formula = "Surv(time, status) ~ trt + prior"
    groups = rbridge.fit_formula(
        formula if as_text else r(formula),
        r("veteran"),
        weights="karno",
        **OPTIONS,
    )
    assert list(groups) == list(r(f"trimws(names(survfit({formula}, veteran)$strata))"))
    subset = "subset = trt == 2 & prior == 0"
    expected = from_survfit(r, f"Surv(time, status) ~ 1, veteran, weights = karno, {subset}")
    assert_allclose(groups["trt=2, prior=0"].hazard_.squeeze(), expected)


@pytest.mark.usefixtures("r")
def test_a_formula_without_groups_on_a_pandas_frame():
    sample = Sample.draw(scale=200, late=True)
    fitter = rbridge.fit_formula(
        "Surv(entry, durations, observed) ~ 1", pd.DataFrame(vars(sample)), **OPTIONS
    )
    assert isinstance(fitter, KernelHazardFitter)
    assert_allclose(fitter.hazard_.squeeze(), sample.smoothed(TIMES, 60)[0])


def test_the_r_object_holds_the_curve_and_its_band(r):
    sample = Sample.draw(scale=200)
    fitter = KernelHazardFitter("gaussian", 60, alpha=0.2)
    fitter.fit(**sample.columns, timeline=TIMES, time_unit="days")
    converted = rbridge.to_r(HazardGroups({("a", 1): fitter}))

    def part(code):
        return np.asarray(r(f"function(x) {code}")(converted))

    assert part("c(class(x), x$strata, x$time_unit, x$conf.int)").tolist() == [
        "kernel_hazard",
        "a, 1",
        "days",
        "0.8",
    ]
    table = [TIMES, *sample.limited(TIMES, 60, normal_z(0.2)), [60] * 15]
    assert_allclose(part("t(x$curves[[1]]$table)"), table)
    band = band_limits(*sample.smoothed(TIMES, 60), gaussian_band_z(0.2, TIMES, 60))
    assert_allclose(part("t(x$curves[[1]]$band)"), band)


def test_refusals(r):
    with pytest.raises(ValueError, match="groups, not covariates"):
        rbridge.fit_formula("Surv(time, status) ~ age", r("lung"))
    with pytest.raises(TypeError, match="name of a column"):
        rbridge.fit_formula("Surv(time, status) ~ 1", r("lung"), weights=[1, 2])
    with pytest.raises(TypeError, match="expected an R Surv object"):
        rbridge.fit_surv(np.ones((3, 2)))
    with pytest.raises(TypeError, match="expected a KernelHazardFitter"):
        rbridge.to_r({})


def test_formulas_are_read_as_the_r_package_reads_them(r):
    lung = r("transform(lung, dose = ifelse(sex == 1, 5, 10), id = seq_along(sex) %/% 3)")
    groups = rbridge.fit_formula("Surv(time, status) ~ dose + cluster(id) - age", lung)
    assert list(groups) == ["dose=5", "dose=10"]
    assert groups.ratio(times=[200])["ratio"].item() < 0.8
    assert groups.summary["clusters"].between(50, 77).all()
    with pytest.raises(ValueError, match=r"offset\(\) is not supported"):
        rbridge.fit_formula("Surv(time, status) ~ offset(sex)", lung)


@pytest.mark.parametrize("surv", ["Surv", "survival::Surv"])
def test_difftimes_in_a_formula(r, surv):
    lung = r("transform(lung, stop = as.difftime(7 * time, units = 'days'))")
    fitter = rbridge.fit_formula(
        f"{surv}(0 * time, stop, status) ~ 1", lung, time_unit="weeks", **OPTIONS
    )
    assert_allclose(fitter.hazard_.squeeze(), from_survfit(r, "Surv(time, status) ~ 1, lung"))
    with pytest.warns(HazardWarning, match="has dropped their unit"):
        rbridge.fit_surv(
            r("function(d) with(d, Surv(0 * time, stop, status))")(lung), time_unit="years"
        )


@pytest.mark.usefixtures("r")
def test_a_pandas_frames_categories_and_time_spans():
    sample = Sample.draw(scale=200)
    frame = pd.DataFrame({"t": pd.to_timedelta(sample.durations, "D"), "e": sample.observed})
    frame["dose"] = pd.Categorical(np.resize([10, 2], len(frame)), [2, 10])
    groups = rbridge.fit_formula(
        "Surv(t, e) ~ dose", frame.assign(unused=[[]] * len(frame)), **OPTIONS
    )
    assert list(groups) == ["dose=2", "dose=10"]
    fitter = rbridge.fit_formula("Surv(t, e) ~ 1", frame, **OPTIONS)
    assert_allclose(fitter.hazard_.squeeze(), sample.smoothed(TIMES, 60)[0])
