"""A regression as the hazard of a transition: baselines times the rows' relative risks."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from hazardry._fitting.model import Model
from hazardry._fitting.regression_model import Baseline, Regression
from hazardry._numbers.cohorts.rates import Hazards, Rates, Windows, rates_of
from hazardry._numbers.errors import Error, bilinear, product
from hazardry._numbers.panels import Panels, at_places
from hazardry._util.arrays import Array, Indices
from hazardry._util.attributes import lazy
from hazardry._util.compiled import core, exp_in_place


@dataclass(frozen=True, eq=False)
class Predictors:
    """Rows of scaled covariates for a regression, and the stratum of each."""

    fit: Regression
    rows: Array
    strata: Indices

    @classmethod
    def of(cls, fit: Regression, columns: list[Array], strata: Indices | None) -> Predictors:
        """From the columns of a design matrix."""
        rows = fit.scaled(columns)
        return cls(fit, rows, np.zeros(len(rows), dtype=np.intp) if strata is None else strata)

    @property
    def log_risks(self) -> Array:
        """Each row's log hazard ratio to a typical event's, averaged over time."""
        return self.rows @ self.fit.curves.averages()[0]

    @lazy
    def baselines(self) -> dict[int, Baseline]:
        """Those that the rows need, by stratum."""
        if not self.fit.baselines:
            raise ValueError(
                f"the model has {self.fit.facts['strata']:,} strata, so it gives hazard ratios "
                f"only. Hazards need at most {core.MOST_STRATA} strata, with several events in "
                "each."
            )
        needed = np.flatnonzero(np.bincount(self.strata)).tolist()
        return {stratum: self.fit.baselines[stratum] for stratum in needed}

    @property
    def models(self) -> list[Model]:
        return [baseline.model for baseline in self.baselines.values()]

    def take(self, rows: Indices | slice) -> Predictors:
        return Predictors(self.fit, self.rows[rows], self.strata[rows])

    def by_stratum(self) -> Iterator[tuple[Baseline, Indices]]:
        for stratum, baseline in self.baselines.items():
            yield baseline, np.flatnonzero(self.strata == stratum)

    def relative_risks(self, times: Array) -> Array:
        """exp(x·β(t)), at times that are shaped (rows or 1, times)."""
        effects = self.fit.curves.at(times.ravel()).reshape(*times.shape, self.rows.shape[1])
        if len(times) == 1:
            return exp_in_place(self.rows @ effects[0].T)
        return exp_in_place(np.einsum("rj,rtj->rt", self.rows, effects))

    def on(self, panels: Panels, carried: bool = False) -> RowHazards:
        """Integrals take the effects as they are in the middle of each of the fit's blocks."""
        fit = self.fit
        blocks = fit.blocks[1:-1].searchsorted(panels.middles)
        middles = (fit.blocks[blocks] + fit.blocks[blocks + 1]) / 2
        hats = fit.curves.between(np.eye(len(fit.curves.times)), middles)
        rates = {
            stratum: rates_of(baseline.model, panels, fit, baseline, carried)
            for stratum, baseline in self.baselines.items()
        }
        return RowHazards(self, rates, hats, fit.curves.at(middles).T.copy())


@dataclass(frozen=True, eq=False)
class RowHazards(Hazards):
    """λ(t | x) = λ₀(t)·exp(x·β(t)).

    Attributes
    ----------
    rates
        The baselines λ₀, by stratum.
    hats, effects
        The weight of each node in each panel's effects, and those effects by term and panel.
    """

    predictors: Predictors
    rates: Mapping[int, Rates]
    hats: Array
    effects: Array

    @property
    def models(self) -> dict[int, Model]:
        return {stratum: rates.model for stratum, rates in self.rates.items()}

    def take(self, rows: Indices | slice) -> RowHazards:
        return replace(self, predictors=self.predictors.take(rows))

    @lazy
    def increments(self) -> Array:
        if len(self.rates) == 1:
            return self._risks * next(iter(self.rates.values())).increments
        increments = self._risks.copy()
        for rates, own in self._strata():
            increments[own] *= rates.increments
        return increments

    def parts(self, places: Indices, times: Array) -> Array:
        parts = at_places(self._risks, places)
        for rates, own in self._strata():
            asked = own if len(times) > 1 else slice(None)
            parts[own] *= rates.parts(places[asked], times[asked])
        return parts

    def at(self, times: Array) -> Array:
        hazards = self.predictors.relative_risks(times)
        for rates, own in self._strata():
            hazards[own] *= rates.at(times[own] if len(times) > 1 else times)
        return hazards

    def errors(self, gradient: Array, windows: Windows) -> list[Error]:
        """The rows of an estimate may be in several strata only if it is the only estimate."""
        fit = self.predictors.fit
        estimates, size, times, _ = gradient.shape
        rows = self.predictors.rows.reshape(estimates, size, -1)
        by_baseline = gradient * self._risks.reshape(estimates, size, 1, -1)

        errors = []
        by_effects = np.zeros((estimates, times, *fit.curves.effects.values.shape))
        by_level = np.zeros((estimates, size, times))
        for rates, own in self._strata():
            assert len(self.rates) == 1 or estimates == 1
            errors += rates.errors(by_baseline[:, own], windows)
            # The derivatives by each row's log hazard at each node.
            by_node = product(by_baseline[:, own], self.hats * rates.increments.T)
            by_level[:, own] = by_node.sum(axis=-1)
            # The baseline is known apart from the effects at its centres, and not at 0.
            by_row = by_node.reshape(estimates, by_node.shape[1], -1).swapaxes(1, 2)
            by_effects += (by_row @ rows[:, own]).reshape(by_effects.shape)
            if rates.baseline is not None:
                by_effects -= by_node.sum(axis=1)[..., None] * rates.baseline.centres

        errors.append(self._of_effects(by_effects, windows.points is None))
        if fit.bends is not None:
            slopes = fit.bends.slopes(self.predictors.rows).reshape(estimates, size, -1)
            by_bends = by_level.swapaxes(1, 2) @ slopes
            errors.append(Error(fit.bends, by_bends, fit.bends.covariance, of_factors=np.inf))
        return errors

    def _of_effects(self, gradient: Array, for_sums: bool) -> Error:
        """`gradient` is shaped (estimates, times, nodes, terms)."""
        fit = self.predictors.fit
        flat = gradient.reshape(*gradient.shape[:2], -1)
        covariance = fit.curves.effects.covariance
        shift: Array | float = 0.0
        if for_sums:
            correction, covariance = fit.curves.for_sums
            shift = flat @ correction
        # An effect at one time rests on the few events near it, so its error is a count's. In a
        # group without any, that bounds the hazard from above, as a factor would not.
        by_means = gradient.sum(axis=2)
        of_means = bilinear(by_means, fit.curves.effects.mean_covariance, by_means)
        return Error(fit, flat, covariance, {fit: lambda edges: by_means}, of_means, shift)

    @lazy
    def _risks(self) -> Array:
        return exp_in_place(self.predictors.rows @ self.effects)

    def _strata(self) -> Iterator[tuple[Rates, Indices | slice]]:
        """Each baseline that these rows need, with the places of its rows."""
        for stratum, rates in self.rates.items():
            if len(self.rates) == 1:
                yield rates, slice(None)
            elif len(own := np.flatnonzero(self.predictors.strata == stratum)):
                yield rates, own
