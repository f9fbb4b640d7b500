"""Every kind of likelihood keeps the one interface, as real fits call it."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest

from hazardry import HazardRegressionFitter, KernelHazardFitter, fit_groups
from hazardry._likelihood.counts import CountLikelihood
from hazardry._likelihood.excess_regression import ExcessLikelihood
from hazardry._likelihood.interval_regression import IntervalRegression
from hazardry._likelihood.intervals import IntervalLikelihood
from hazardry._likelihood.paired import PairedLikelihood
from hazardry._likelihood.partial import PartialLikelihood

RNG = np.random.default_rng(0)
ARM = np.arange(3000) % 2
DEATHS = RNG.exponential(1 / (1 + ARM))
ROWS = pd.DataFrame({"arm": ARM, "time": DEATHS.clip(None, 2), "event": DEATHS < 2})
GAPS = RNG.uniform(0.1, 0.3, len(ARM))
LEFT = GAPS * (ROWS.time // GAPS)
VISITS = pd.DataFrame({"arm": ARM, "left": LEFT, "right": (LEFT + GAPS).where(ROWS.event, np.inf)})
TABLE = pd.DataFrame({"arm": ARM[:40], "age": np.arange(40) // 2, "n": RNG.poisson(80, 40)})
TABLE = TABLE.assign(end=TABLE.age + 1, years=1000.0)


def regress(**options):
    HazardRegressionFitter().fit(ROWS.assign(due=0.2), "time", "event", formula="arm", **options)


def compare_tables():
    fit_groups(TABLE, "age", "n", by="arm", upper_bound="end", exposure="years").ratio()


def regress_visits():
    HazardRegressionFitter().fit_interval_censoring(VISITS, "left", "right")


FITS = {
    "counts": (CountLikelihood, lambda: KernelHazardFitter().fit(ROWS.time, ROWS.event)),
    "counts beside a background": (CountLikelihood, lambda: regress(background="due")),
    "partial": (PartialLikelihood, regress),
    "partial beside a background": (ExcessLikelihood, lambda: regress(background="due")),
    "partial of two tables": (PairedLikelihood, compare_tables),
    "intervals": (
        IntervalLikelihood,
        lambda: KernelHazardFitter().fit_interval_censoring(VISITS.left, VISITS.right),
    ),
    "intervals of a baseline": (IntervalLikelihood, regress_visits),
    "intervals with effects": (IntervalRegression, regress_visits),
}


@pytest.mark.filterwarnings("ignore::hazardry.HazardWarning")
@pytest.mark.parametrize("name", FITS)
def test_the_score_and_the_information_are_the_derivatives_of_the_value(name):
    kind, fit = FITS[name]
    with mock.patch.object(kind, "derivatives", autospec=True, side_effect=kind.derivatives) as spy:
        fit()
    likelihood, curves = spy.call_args_list[-2].args
    move = 0.02 * np.linspace(0.5, 1.5, len(curves))[:, None]
    here = likelihood.derivatives(curves)
    assert here.score.shape == curves.shape
    assert likelihood.score_covariance(curves) is None

    # Away from the maximum, so that the score is not near 0.
    before, middle, after = (likelihood.derivatives(curves + k * move) for k in (9, 10, 11))
    slope = (after.value - before.value) / 2
    assert np.vdot(middle.score, move) == pytest.approx(slope, rel=0.02)
    down, up = (likelihood.derivatives(curves + k * move).score for k in (-1, 1))
    bend = np.vdot(down - up, move) / 2
    assert np.vdot(move, here.times(move)) == pytest.approx(bend, rel=0.1)
