import numpy as np
import pytest
from scipy.optimize import minimize

from hazardry import _core
from tests import reference

CENTRES = np.linspace(0.1, 10, 45)
EXPOSURE = 4000 * np.exp(-0.2 * CENTRES)
EVENTS = np.random.default_rng(0).poisson(EXPOSURE * (0.2 + 0.1 * np.sin(CENTRES))).astype(float)


def fit(t, b, events=EVENTS, given=None):
    nodes, t = _core.KernelNodes("gamma", 0.0, 0.0, CENTRES, 40.0), np.array([t])
    return _core.local_fits(nodes, events, EXPOSURE, t, t * 0 + b, given, t, 1e-9).ravel()


@pytest.mark.parametrize("t", [0.1, 4.6, 10.0])
def test_against_a_general_optimiser(vector_path, t):
    k = reference.density("gamma", t, 0.4, CENTRES)
    x = np.vander(CENTRES - t, 2, increasing=True)

    def loss(beta):
        mean = EXPOSURE * np.exp(x @ beta)
        return k @ (mean - EVENTS * (x @ beta)), (k * (mean - EVENTS)) @ x

    beta = minimize(loss, [-1.5, 0], jac=True, tol=1e-12).x
    mean = EXPOSURE * np.exp(x @ beta)
    influence = np.linalg.solve(x.T * (k * mean) @ x, x.T * k)[0]
    log_hazard, variance = fit(t, 0.4)
    assert log_hazard == pytest.approx(beta[0], abs=2e-4)
    assert variance == pytest.approx(influence**2 @ mean, rel=0.03)
    np.testing.assert_allclose(fit(t, 0.4, given=k[None]), fit(t, 0.4), rtol=1e-8)


def test_no_events_give_a_small_finite_fit(vector_path):
    log_hazard, variance = fit(3.0, 0.4, np.zeros(45))
    assert np.log(1e-3 / EXPOSURE.sum()) < log_hazard < np.log(1 / EXPOSURE.sum())
    assert 1 < variance < np.inf
