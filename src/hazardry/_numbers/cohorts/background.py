"""The population's hazard as a competing cause, which gives the crude chances of death."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np

from hazardry._fitting.model import Model
from hazardry._fitting.regression_model import Regression
from hazardry._input.background import Background
from hazardry._likelihood.excess import Followed
from hazardry._numbers.cohorts.rates import Hazards, Rates, Windows
from hazardry._numbers.errors import Error, product
from hazardry._numbers.panels import Panels
from hazardry._util.arrays import TINY, Array, Indices, over, running
from hazardry._util.attributes import lazy
from hazardry._util.counts import MOST
from hazardry._util.messages import word

CAUSES = ["disease", "other"]
# A covariate is cut into this many levels, to see how much of the age or the sex it explains.
MOST_LEVELS = 12


class MeanRates(Rates):
    """The mean population rate of those at risk. Its error is that of a sample's mean."""

    def at(self, times: Array) -> Array:
        return self._followed.blocks.mean_rates[self._followed.edges[1:-1].searchsorted(times)]

    @property
    def _cuts(self) -> list[Array]:
        return [self._followed.edges]

    @property
    def _followed(self) -> Followed:
        return followed_of(self.model, "the crude chance of death")

    def _error(self, gradient: Array, windows: Windows) -> Error:
        edges = self._followed.edges
        reached = np.clip(self.panels.edges[:, None], edges[:-1], edges[1:])
        time_in_block = np.diff(reached, axis=0)
        return Error(self._followed, product(gradient, time_in_block), self._covariance)

    @lazy
    def _covariance(self) -> Array:
        """Var(μ) / n in each block. Two blocks go together as far as they share those at risk."""
        sums = self._followed.blocks
        at_risk = sums.exposure / np.diff(self._followed.edges)
        variances = over(sums.squared_rate, sums.exposure) - sums.mean_rates**2
        # Kish's effective number at risk, which is less if the weights are unequal.
        size = over(at_risk * sums.net_exposure**2, sums.squared_exposure * sums.exposure)
        deviations = np.sqrt(over(variances.clip(0) * self._design_effects(), size))
        places = running(np.abs(np.diff(np.log(at_risk + TINY)))) / 2
        return np.outer(deviations, deviations) * np.exp(-np.abs(places[:, None] - places))

    def _design_effects(self) -> Array | float:
        """How many times as variable each block's mean is, since clusters may differ in age."""
        rows = self.model.records.clustered_rows
        if rows is None or rows.background is None:
            return 1.0
        rates = rows.background.rates
        exposure = rows.background.exposure(rows.entries, rows.exits)
        means = over((rates * exposure) @ rows.weights, exposure @ rows.weights)
        residuals = exposure * (rates - means[:, None])
        clusters = rows.cluster_numbers
        together = np.array(
            [np.sum(np.bincount(clusters, rows.weights * x) ** 2) for x in residuals]
        )
        alone = residuals**2 @ (rows.weights**2 if rows.sampling else rows.weights)
        effects = np.maximum(over(rows.small_sample_factor * together, alone), 1.0)
        return effects[rows.background.edges[1:-1].searchsorted(self._followed.edges[:-1], "right")]


@dataclass(frozen=True, eq=False)
class OwnRates(Hazards):
    """Each row's own population hazard, which is known."""

    background: Background
    panels: Panels

    def take(self, rows: Indices | slice) -> OwnRates:
        return replace(self, background=self.background.take(rows))

    @property
    def increments(self) -> Array:
        return np.diff(self._totals)

    def parts(self, places: Indices, times: Array) -> Array:
        (shared,) = times
        return np.maximum(self._up_to(shared) - self._totals[:, places[0]], 0.0)

    def errors(self, gradient: Array, windows: Windows) -> list[Error]:
        return []

    @lazy
    def _totals(self) -> Array:
        return self._up_to(self.panels.edges)

    def _up_to(self, times: Array) -> Array:
        distinct, places = np.unique(times, return_inverse=True)
        return self.background.follow(distinct[None])[0][:, places]


def followed_of(model: Model, wanted: str) -> Followed:
    """The sums over the cohort, which the `wanted` estimate needs."""
    deaths = model.records.mortality
    assert deaths is not None
    if deaths.bounds is not None:
        raise ValueError(
            f"{wanted} needs the times of the deaths, or visits that all share. These intervals "
            "overlap, so take it from a regression on age."
        )
    if deaths.followed is None:
        refuse_bare_rates(wanted)
    return deaths.followed


def refuse_bare_rates(wanted: str = "the crude chance of death") -> NoReturn:
    raise ValueError(
        f"{wanted} needs rows of subjects, each with their population rate at all times and not "
        f"just at exit; give {word('the result of Population.match')} as the background"
    )


def refuse_matched_covariate(fit: Regression, name: str, values: Array | Indices) -> None:
    """A contrast leaves everyone their own population, so it cannot change their age or sex."""
    if fit.background is None or fit.background.subjects is None:
        return
    age, year, strata = fit.background.subjects
    levels, places = np.unique(values, return_inverse=True)
    if len(levels) > MOST_LEVELS:
        places = MOST_LEVELS * places // len(levels)
    for matched in (age, year, *(strata == x for x in np.unique(strata))):
        means = over(np.bincount(places, matched), np.bincount(places).astype(float))
        if np.ptp(1.0 * matched) > 0 and means[places].var() > MOST * matched.var():
            raise ValueError(
                f"the population's rates go with {name!r} too, so the crude chances cannot be "
                "compared by changing it alone. Estimate them for rows that have each value, "
                "with their own places in the population's table."
            )
