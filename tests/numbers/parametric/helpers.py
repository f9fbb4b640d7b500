import numpy as np
from scipy import stats

from hazardry import KernelHazardFitter

MODELS = [
    "exponential",
    "weibull",
    "gompertz",
    "lognormal",
    "loglogistic",
    "gamma",
    "generalized_gamma",
]


class Gompertz:
    """SciPy's has no falling hazard."""

    def __init__(self, shape, rate):
        self.shape, self.rate = shape, rate

    def logsf(self, t):
        return -self.rate * np.expm1(self.shape * np.asarray(t)) / self.shape

    def sf(self, t):
        return np.exp(self.logsf(t))

    def logpdf(self, t):
        return np.log(self.rate) + self.shape * t + self.logsf(t)


def generalized_gamma(mu, sigma, Q):
    return stats.gengamma(Q**-2, Q / sigma, scale=np.exp(mu + 2 * sigma * np.log(abs(Q)) / Q))


# From the parameters as the manual names them.
LAWS = {
    "exponential": lambda rate: stats.expon(scale=1 / rate),
    "weibull": lambda shape, scale: stats.weibull_min(shape, scale=scale),
    "gompertz": Gompertz,
    "lognormal": lambda meanlog, sdlog: stats.lognorm(sdlog, scale=np.exp(meanlog)),
    "loglogistic": lambda shape, scale: stats.fisk(shape, scale=scale),
    "gamma": lambda shape, rate: stats.gamma(shape, scale=1 / rate),
    "generalized_gamma": generalized_gamma,
}


WEIBULL = LAWS["weibull"](1.4, 6.0)


def sample(size=400, seed=0, law=WEIBULL):
    rng = np.random.default_rng(seed)
    death, left = law.rvs(size, rng), rng.uniform(2, 20, size)
    return np.minimum(death, left), death <= left


def compared(*data, models=None, **options):
    return KernelHazardFitter().fit(*data, **options).compare_parametric(models)


def law_of(models, name):
    return LAWS[name](**models.summary.loc[name, "parameters"])


def assert_best(models, log_likelihood, tolerance=1e-5):
    """Each model's value is that of the function, which no nearby parameters improve."""
    for name, row in models.summary.iterrows():
        best = log_likelihood(law_of(models, name))
        assert abs(row["log_likelihood"] - best) < tolerance, name
        for key, value in row["parameters"].items():
            for factor in (0.995, 1.005):
                moved = LAWS[name](**row["parameters"] | {key: factor * value})
                assert log_likelihood(moved) < best + tolerance, (name, key)
