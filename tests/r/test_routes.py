"""Both routes from R, with a real R. `make test` installs the R package first."""

import os
import shutil
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest

import hazardry
from hazardry import HazardWarning, KernelHazardFitter, fit_groups, rbridge
from hazardry._r import call, wire
from tests.engine.intervals.helpers import scans
from tests.helpers import assert_close, censored_sample, fitted, results

pytestmark = pytest.mark.r

# The data in R, its response there, and the same columns for Python.
CASES = {
    "lung": ("lung", "Surv(time, status)", "time, status == 2, 0"),
    "veteran": ("veteran", "Surv(time, status)", "time, status == 1, 0"),
    "flchain": (
        "subset(flchain, futime > 0)",
        "Surv(age, age + futime / 365.25, death)",
        "age + futime / 365.25, death == 1, age",
    ),
}


def rscript(code, **environment):
    """Run R in a process of its own, where it reaches Python through reticulate."""
    env = {**os.environ, "RETICULATE_PYTHON": sys.executable, **environment}
    script = f"library(survival); library(hazardry); {code}"
    return subprocess.run(["Rscript", "-e", script], env=env, capture_output=True, text=True)


@pytest.fixture(scope="module")
def r():
    if not os.environ.get("CI") and (not shutil.which("Rscript") or rscript("").returncode):
        pytest.skip("R or the R package hazardry is not installed; `make test` installs it")
    with warnings.catch_warnings(action="ignore"):  # rpy2 sets variables that R has set
        rbridge.activate()
    from rpy2 import robjects

    robjects.r("library(survival)")
    return robjects.r


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("rule", ["auto", "gl-local"])
def test_every_route_equals_python(r, tmp_path, case, rule):
    data, response, columns = CASES[case]
    durations, observed, entry = np.asarray(r(f"with({data}, cbind({columns}))")).T
    expected = results(fitted(durations, observed, entry=entry, bandwidth=rule))
    code = (
        f"unlist(as.data.frame(kernel_hazard({response} ~ 1, {data}, bandwidth = '{rule}'))[2:4])"
    )
    done = rscript(f"writeBin(unname({code}), '{tmp_path / 'out'}')")
    assert (done.returncode, done.stderr) == (0, "")
    for actual in (
        np.fromfile(tmp_path / "out").reshape(3, -1),
        np.reshape(r(code), (3, -1)),
        results(rbridge.fit_surv(r(f"with({data}, {response})"), bandwidth=rule)),
        results(rbridge.fit_formula(f"{response} ~ 1", r(data), bandwidth=rule)),
    ):
        assert_close(actual, expected, 1e-12)
    assert not r("isNamespaceLoaded('reticulate')")[0]


def test_a_saved_fit_after_a_restart(r, tmp_path):
    file = tmp_path / "fit.rds"
    r(f"fit <- kernel_hazard(Surv(time, status) ~ sex, lung); saveRDS(fit, '{file}')")
    opened = f"fit <- readRDS('{file}'); pdf(NULL); "
    done = rscript(opened + "print(fit); plot(fit, band = TRUE)", RETICULATE_PYTHON="no-python")
    assert done.returncode == 0
    assert "sex=2" in done.stdout
    predicted = rscript(opened + "cat(sprintf('%.17g', predict(fit, 100)$hazard))").stdout
    assert list(map(float, predicted.split())) == list(r("predict(fit, 100)$hazard"))


def test_formulas_with_groups_weights_and_missing_values(r):
    durations, observed = censored_sample()
    frame = pd.DataFrame({"t": durations, "e": observed, "g": ["é", "女"] * 200, "w": [1, 2] * 200})
    frame.loc[0, "t"] = np.nan
    with pytest.warns(HazardWarning, match="1 rows with missing"):
        groups = rbridge.fit_formula("Surv(t, e) ~ g", frame, weights="w")
    expected = fit_groups(frame.dropna(), "t", "e", by="g", weights="w")
    np.testing.assert_array_equal(results(groups["g=女"]), results(expected["女"]))


def test_multi_state_and_refusals(r):
    surv = r(
        "with(lung, Surv(time, factor(status + (sex == 2) * (status == 2), 1:3, c('c', 'm', 'f'))))"
    )
    assert rbridge.fit_surv(surv, event_of_interest="f").summary["events"] == 53
    for response, message in (
        (surv, "one of 'm', 'f'"),
        (r("Surv(1:3, c(TRUE, NA, TRUE))"), "event_observed is missing"),
        (r("Surv(c(1, NA), c(2, NA), type = 'interval2')"), "lower_bound is missing"),
        (r("1:3"), "expected a Surv object"),
    ):
        with pytest.raises(ValueError, match=message):
            rbridge.fit_surv(response)
    with pytest.raises(ValueError, match="'absent' not found"):
        rbridge.fit_formula("Surv(absent, status) ~ 1", r("lung"))


def test_a_python_fit_becomes_an_r_object(r):
    fit = fitted(*censored_sample(), bandwidth="cv")
    assert r("function(x) predict(x, 20)$hazard")(rbridge.to_r(fit))[0] == fit.predict(20).item()
    groups = rbridge.to_r(hazardry.HazardGroups({"ä": fit, 2: fit}))
    assert list(r("function(x) levels(tidy(x)$strata)")(groups)) == ["ä", "2"]


def test_conditions_and_callbacks_in_embedded_r(r):
    caught = "tryCatch({}, condition = function(e) paste(class(e)[1], conditionMessage(e)))"
    assert r(caught.format("kernel_hazard(c(1, -1))"))[0].startswith("hazardry_error time is neg")
    assert r(caught.format("kernel_hazard(1:3)"))[0].startswith("hazardry_warning only 3 events")
    expected = hazardry.simulation.simulate(lambda t: t, 5, seed=1).duration
    assert list(r("simulate_hazard(function(t) t, 5, seed = 1)$time")) == expected.tolist()


@pytest.mark.usefixtures("r")
def test_a_missing_or_mismatched_python_package_names_the_fix(tmp_path):
    fit = "kernel_hazard(1:20)"
    unset = rscript(fit, RETICULATE_PYTHON="", R_USER_DATA_DIR=str(tmp_path))
    assert "not set up. Run hazardry::install_hazardry(" in unset.stderr
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "bare"], check=True)
    bare = rscript(fit, RETICULATE_PYTHON=str(tmp_path / "bare/bin/python"), PYTHONPATH="")
    assert "No module named 'hazardry'). Run hazardry::install_hazardry(" in bare.stderr
    assert f"could not be loaded by {tmp_path / 'bare/bin/python'}" in bare.stderr
    older = "import hazardry._r.entry as entry; entry.__version__ = chr(48)"
    mismatched = rscript(f"reticulate::py_run_string('{older}'); {fit}")
    assert f"R package is hazardry {hazardry.__version__} but the Python package is 0, in " in (
        mismatched.stderr
    )


def test_the_wire_format_against_r(r):
    value = {"a": np.arange(6.0).reshape(2, 3), "é": [None, True, 3, "女", np.array([1.5])]}
    same = r(
        """function(x) serialize(list(unserialize(x), identical(unserialize(x), list(
             a = matrix(0:5 + 0, 2, byrow = TRUE), `é` = list(NULL, TRUE, 3L, "女", array(1.5))
           )), c(1L, NA)), NULL, xdr = FALSE, version = 2)"""
    )
    back, identical, holed = wire.loads(rbridge._bytes(same(rbridge._raw(wire.dumps(value)))))
    assert identical
    np.testing.assert_equal(back, value)
    np.testing.assert_equal(holed, [1, np.nan])


def test_a_broken_request_comes_back_as_an_error():
    error = wire.loads(call(wire.dumps({"operation": "version"})[:-9]))["error"]
    assert "cut short" in error["message"]


def test_interval_censoring_by_every_route_and_against_survfit(r):
    data = scans(150, exact=0.2)
    lower, upper = data["lower_bound"], data["upper_bound"]
    expected = KernelHazardFitter().fit_interval_censoring(lower, upper)
    frame = pd.DataFrame({"l": lower, "u": upper}).replace([0, np.inf], np.nan)
    response = "Surv(l, u, type = 'interval2')"
    assert_close(results(rbridge.fit_formula(f"{response} ~ 1", frame)), results(expected), 1e-12)
    made = "l <- c({}); u <- c({});".format(*(", ".join(map(repr, frame[c])) for c in "lu"))
    r(made.replace("nan", "NA"))
    assert_close(results(rbridge.fit_surv(r(response))), results(expected), 1e-12)
    through_r = r(f"unlist(as.data.frame(kernel_hazard({response} ~ 1))[2:4])")
    assert_close(np.reshape(through_r, (3, -1)), results(expected), 1e-12)

    times, survival = (
        np.asarray(r(f"survfit({response} ~ 1)${name}")) for name in ("time", "surv")
    )
    ours = KernelHazardFitter().fit_interval_censoring(lower, upper, timeline=times)
    # survfit stops its EM algorithm once a step is below 5e-5, a little short of the maximum.
    np.testing.assert_allclose(ours.survival_function_.iloc[:, 0], survival, atol=0.003)


@pytest.mark.usefixtures("r")
@pytest.mark.parametrize("way", ["use_virtualenv", "RETICULATE_PYTHON_ENV", "VIRTUAL_ENV"])
def test_the_environment_that_the_user_chose_is_used(tmp_path, way):
    own = tmp_path / "R/hazardry/python"  # it lacks the package, so it must not be used
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", own], check=True)
    choose = (
        f"reticulate::{way}('{sys.prefix}')"
        if way.islower()
        else f"Sys.setenv({way} = '{sys.prefix}')"
    )
    unset = "Sys.unsetenv(c('RETICULATE_PYTHON', 'VIRTUAL_ENV'))"
    done = rscript(
        f"{unset}; {choose}; cat(nobs(kernel_hazard(1:20)))",
        R_USER_DATA_DIR=str(tmp_path),
        PYTHONPATH="",
    )
    assert done.stdout == "20", done.stderr


def test_a_regression_equals_pythons(r):
    from rpy2.robjects import default_converter, pandas2ri

    with (default_converter + pandas2ri.converter).context():
        data = r("veteran")
    formula = "karno + trt * age"
    ours = hazardry.HazardRegressionFitter().fit(
        data, "time", "status", formula=formula, strata="celltype"
    )
    r(
        "model <- hazard_regression(Surv(time, status) ~ karno + trt * age + strata(celltype), "
        "veteran)"
    )
    ratios = ours.hazard_ratios([9, 99]).set_index("covariate").loc[list(r("names(coef(model))"))]
    assert_close(r("hazard_ratio(model, c(9, 99))$upper"), ratios["upper"], 1e-7)
    assert_close(r("predict(model, veteran, 30)$lower"), ours.to_frame(data, 30)["lower"], 1e-7)
    assert_close(
        r("standardize_hazard(model, 'trt', times = 30)$upper"),
        ours.standardize("trt", times=30)["upper"],
        1e-7,
    )
