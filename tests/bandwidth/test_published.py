"""Against the output of the authors' R functions, and of muhaz."""

import numpy as np
import pytest

from hazardry.bandwidth import CrossValidation, NearestNeighbors
from hazardry.kernels import Epanechnikov
from tests.helpers import assert_close, fitted, hazard

FLY_COLUMNS = {
    "gamma_0.05": {"bandwidth": 0.05},
    "gamma_0.5": {"bandwidth": 0.5},
    "gamma_5": {"bandwidth": 5},
    "paper_local": {"bandwidth": "paper-local"},
    "gaussian_0.8": {"kernel": "gaussian", "bandwidth": 0.8},
    "gaussian_knn_40": {"kernel": "gaussian", "bandwidth": NearestNeighbors(k=40)},
    "lognormal_ratio_0.5": {"kernel": "lognormal", "bandwidth": 0.5, "estimator": "ratio"},
}


@pytest.mark.parametrize("column", FLY_COLUMNS)
def test_flies(reference_data, vector_path, column):
    hours, curves = reference_data("smurf.csv").hours_as_smurf, reference_data("smurf_curves.csv")
    fit = fitted(hours, timeline=curves.time, **FLY_COLUMNS[column])
    assert_close(hazard(fit), curves[column])
    if column == "paper_local":
        np.testing.assert_allclose(fit.bandwidth_, curves.paper_local_bandwidth, rtol=1e-12)
        assert_close(fit.predict(curves.time[::-3]), curves[column][::-3])


def test_cross_validation_on_the_flies(reference_data):
    rule = CrossValidation(paper=True, candidates=np.arange(1, 41) / 5)
    hours, times = reference_data("smurf.csv").hours_as_smurf, np.arange(1, 11) / 10
    fit = fitted(hours, kernel="gaussian", bandwidth=rule, timeline=times)
    assert fit.bandwidth_.iloc[0] == 0.8
    assert hazard(fit).max() == pytest.approx(0.0404545, abs=1e-7)


@pytest.mark.parametrize(
    ("column", "bandwidth", "distance"),
    [("fixed_6", 6, 1e-10), ("global", "plugin-global", 1e-10), ("local", "plugin-local", 0.05)],
)
def test_muhaz(reference_data, column, bandwidth, distance):
    data, curves = reference_data("censored.csv"), reference_data("censored_epanechnikov.csv")
    kernel = Epanechnikov(interval=(0, 55))
    fit = fitted(data.time, data.event, curves.time, kernel=kernel, bandwidth=bandwidth)
    assert np.linalg.norm(hazard(fit) - curves[column]) < distance * np.linalg.norm(curves[column])
