import numpy as np
import pytest
from scipy.optimize import minimize

from hazardry import _core
from tests import reference

CENTRES = np.linspace(0.1, 10, 45)
EXPOSURE = 4000 * np.exp(-0.2 * CENTRES)
EVENTS = np.random.default_rng(0).poisson(EXPOSURE * (0.2 + 0.1 * np.sin(CENTRES))).astype(float)


def fit(t, b, degree, events=EVENTS, given=None):
    nodes = _core.KernelNodes("gamma", 0.0, 0.0, CENTRES, 40.0)
    t, model = np.array([t]), np.array([[0, degree, 1e-9, 1e-9]])
    columns = events, EXPOSURE, np.ones(45)
    return _core.local_fits(
        nodes, *columns, t, t * 0 + b, given, CENTRES[None], t[None], model
    ).ravel()


@pytest.mark.parametrize("degree", [0, 1, 2])
@pytest.mark.parametrize("t", [0.1, 4.6, 10.0])
def test_against_a_general_optimiser(vector_path, degree, t):
    k = reference.density("gamma", t, 0.4, CENTRES)
    x = np.vander(CENTRES - t, degree + 1, increasing=True)

    def loss(beta):
        mean = EXPOSURE * np.exp(x @ beta)
        return k @ (mean - EVENTS * (x @ beta)), (k * (mean - EVENTS)) @ x

    beta = minimize(loss, np.eye(degree + 1)[0] * -1.5, jac=True, tol=1e-12).x
    mean = EXPOSURE * np.exp(x @ beta)
    influence = np.linalg.solve(x.T * (k * mean) @ x, x.T * k)[0]
    log_hazard, variance, leverage = fit(t, 0.4, degree)
    assert log_hazard == pytest.approx(beta[0], abs=2e-4)
    assert variance == pytest.approx(influence**2 @ mean, rel=0.03)
    assert leverage == pytest.approx(influence[np.searchsorted(CENTRES, t)], rel=0.03)
    np.testing.assert_allclose(fit(t, 0.4, degree, given=k[None]), fit(t, 0.4, degree), rtol=1e-8)


def test_no_events_give_a_small_finite_fit(vector_path):
    log_hazard, variance, _ = fit(3.0, 0.4, 2, np.zeros(45))
    assert np.log(1e-3 / EXPOSURE.sum()) < log_hazard < np.log(1 / EXPOSURE.sum())
    assert 1 < variance < np.inf


def test_chained_fits_agree_with_separate_ones(vector_path):
    nodes = _core.KernelNodes("gamma", 0.0, 0.0, CENTRES, 40.0)
    times, models = np.tile(CENTRES, 2), np.array([[0, degree, 0.3, 2.0] for degree in range(3)])
    arguments = nodes, EVENTS, EXPOSURE, np.ones(45), times, np.repeat([0.1, 2.0], 45), None
    separate, chained = (
        _core.local_fits(*arguments, CENTRES[None], times[None], models, chain)
        for chain in (False, True)
    )
    assert np.all(np.abs(chained[0] - separate[0]) < 0.1 * np.sqrt(separate[1]))
    np.testing.assert_allclose(chained[1:], separate[1:], rtol=0.05)
