"""One cause's hazard for each of some rows: a curve alone, or baselines times relative risks."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from hazardry._fitting.model import Model
from hazardry._fitting.regression_model import Regression
from hazardry._numbers.estimates.errors import Error
from hazardry._numbers.estimates.panels import Spans
from hazardry._numbers.estimates.rates import NoRates, Rates, SmoothRates
from hazardry._numbers.prediction import by_stratum
from hazardry._util.arrays import Array, Indices
from hazardry._util.compiled import core


@dataclass(frozen=True, eq=False)
class Hazards:
    """`rows` are scaled covariates, and `rates` has the baseline of each of their `strata`."""

    rates: Mapping[int, Rates]
    fit: Regression | None
    rows: Array
    strata: Indices

    @classmethod
    def of_curve(cls, rates: Rates) -> Hazards:
        return cls({0: rates}, None, np.empty((1, 0)), np.zeros(1, dtype=np.intp))

    @classmethod
    def of_rows(cls, fit: Regression, rows: Array, strata: Indices | None) -> Hazards:
        strata = np.zeros(len(rows), dtype=np.intp) if strata is None else strata
        rates = {
            int(strata[own[0]]): SmoothRates(x.model, fit, x)
            if has_events(x.model)
            else NoRates(x.model)
            for x, own in by_stratum(fit, strata, len(rows))
        }
        return cls(rates, fit, rows, strata)

    def take(self, rows: Indices | slice) -> Hazards:
        strata = self.strata[rows]
        rates = {stratum: self.rates[stratum] for stratum in np.unique(strata).tolist()}
        return replace(self, rates=rates, rows=self.rows[rows], strata=strata)

    def on(self, spans: Spans) -> OnSpans:
        amounts = np.zeros((max(self.rates) + 1, len(spans.middles)))
        for stratum, rates in self.rates.items():
            amounts[stratum] = rates.amounts(spans)
        if self.fit is None:
            return OnSpans(self, spans, amounts, spans.middles, np.empty((0, len(spans.middles))))
        # Cumulative hazards take the effects as they are in the middle of each block.
        blocks = self.fit.blocks
        places = blocks[1:-1].searchsorted(spans.middles[: len(spans.starts)])
        times = np.append((blocks[places] + blocks[places + 1]) / 2, spans.points)
        return OnSpans(self, spans, amounts, times, self.fit.curves.at(times).T.copy())


def has_events(model: Model) -> bool:
    return model.records.table.total_events > 0


@dataclass(frozen=True, eq=False)
class OnSpans:
    """The baselines' `amounts` by stratum and span, and the `effects` by term, at the `times`."""

    hazards: Hazards
    spans: Spans
    amounts: Array
    times: Array
    effects: Array
    proportional: ClassVar[bool] = True

    def steps(self, rows: slice = slice(None)) -> Array:
        """Each row's amount in each span."""
        risks = self._risks(rows)
        strata = self.hazards.strata[rows]
        risks *= self.amounts[strata[0] if len(self.hazards.rates) == 1 else strata]
        return risks

    def errors(self, pulls: Array) -> list[Error]:
        """Of estimates with these derivatives by the `steps`.

        They are shaped (estimates, rows of each, times, spans).
        """
        hazards = self.hazards
        fit = self.hazards.fit
        count, size = pulls.shape[:2]
        pulls = pulls * self._risks(slice(None)).reshape(count, size, 1, -1)
        strata = hazards.strata.reshape(count, size)
        errors = []
        rows = hazards.rows.reshape(count, size, hazards.rows.shape[1])
        hats = (
            None if fit is None else fit.curves.between(np.eye(len(fit.curves.times)), self.times)
        )
        slopes: Array | float = 0.0
        for stratum, rates in hazards.rates.items():
            # The rows of one estimate may be in several strata, but all estimates have the same.
            own = slice(None) if len(hazards.rates) == 1 else strata[0] == stratum
            errors.append(rates.error(pulls[:, own].sum(axis=1), self.spans))
            if fit is not None and hats is not None:
                flat = pulls[:, own].reshape(-1, len(hats)) @ (
                    hats * self.amounts[stratum, :, None]
                )
                at_nodes = flat.reshape(count, -1, pulls.shape[2] * hats.shape[1])
                shape = count, pulls.shape[2], hats.shape[1], -1
                slopes = slopes + (at_nodes.swapaxes(1, 2) @ rows[:, own]).reshape(shape)
                slopes -= at_nodes.sum(axis=1).reshape(shape) * fit.baselines[stratum].centres
        if fit is not None:
            flat = np.reshape(slopes, (count, pulls.shape[2], -1))
            move, covariance = (
                fit.curves.for_sums
                if self.spans.for_sums
                else (0 * flat[0, 0], fit.curves.effects.covariance)
            )
            # An effect at one time rests on the few events near it, so its error is a count's.
            # In a group without any, that bounds the hazard from above, as a factor would not.
            by_mean = np.sum(slopes, axis=2)
            of_means = (by_mean @ fit.curves.effects.mean_covariance * by_mean).sum(axis=-1)
            if fit.curves.effects.features is None:  # a fit of format 4 keeps the limits it gave
                of_means = np.inf
            shift = flat @ move
            errors.append(Error(fit, flat, covariance, {fit: lambda _: by_mean}, of_means, shift))
        if fit is not None and fit.bends is not None:
            by_row = (pulls * self.amounts[strata][:, :, None]).sum(axis=-1)
            own = fit.bends.slopes(hazards.rows).reshape(count, size, -1)
            by_bend = by_row.swapaxes(1, 2) @ own
            errors.append(Error(fit.bends, by_bend, fit.bends.covariance, of_factors=np.inf))
        return errors

    def _risks(self, rows: slice) -> Array:
        logs = self.hazards.rows[rows] @ self.effects
        core.exponentiate(logs.reshape(-1))
        return logs
