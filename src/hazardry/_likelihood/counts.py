"""The likelihood of events that can be counted in cells: exact times, periods, visits, tables."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hazardry._likelihood.base import Derivatives, at_nodes, excess_shares, starting_curve
from hazardry._likelihood.cells import Cells
from hazardry._likelihood.design_effects import DesignEffects
from hazardry._likelihood.excess import Weighted
from hazardry._likelihood.records import Records
from hazardry._util.arrays import MARGIN, Array


@dataclass(frozen=True, eq=False)
class CountLikelihood:
    """Σ (events·log rate − exposure·rate) / overdispersion, where rate = hazard + any background.

    The cells may hold only a part of the events of the `records`. The rest are in spikes, or the
    counts were divided by `divisor` for their clusters. Beside a background, they are `weighted`.
    """

    cells: Cells
    overdispersion: Array
    records: Records
    divisor: float
    weighted: Weighted | None = None

    def start(self) -> tuple[float, Array]:
        rate = max(self.cells.events.sum(), MARGIN) / self.cells.exposure.sum()
        return starting_curve(self.cells, rate, self.cells.local_rates())

    def bounds(self) -> tuple[float, float]:
        return self.cells.bounds

    def derivatives(self, curves: Array) -> Derivatives:
        """The score p·(d − μ) and the information p²·μ, for d events with the Poisson mean μ.

        Both d and μ are divided by the overdispersion, and p is the hazard's share of the rate.
        With a background the information is Fisher's, since the observed one may be negative.
        """
        hazard = np.exp(curves[1:-1, 0])
        rates = hazard if self.cells.background is None else hazard + self.cells.background
        events = self.cells.events / self.overdispersion
        expected = rates * self.cells.exposure / self.overdispersion
        shares = hazard / rates
        value = float(events @ np.log(rates) - expected.sum())
        score = at_nodes(shares * (events - expected))
        information = at_nodes(shares**2 * expected)
        return Derivatives(value, score[:, None], information[:, None, None])

    def remainder(self, log_hazard: Array, derivatives: Derivatives, moves: Array) -> Array:
        """What the quadratic misses of the log likelihood after each move m (rows).

        Without a background it is Σ μ·(1 + m + m²/2 − exp(m)), for the Poisson means μ. With one,
        it is the exact change less U·m − J·m²/2, for the score U and the information J.
        """
        background = self.cells.background
        information = derivatives.of_one_curve
        if background is None:
            return np.asarray((moves + moves**2 / 2 - np.expm1(moves)) @ information)
        hazard = np.exp(log_hazard[1:-1])
        rises = hazard * np.expm1(moves[:, 1:-1])
        exact = np.log1p(rises / (hazard + background)) @ (self.cells.events / self.overdispersion)
        exact -= rises @ self.exposure(log_hazard)
        return np.asarray(exact - moves @ derivatives.score[:, 0] + moves**2 @ information / 2)

    def exposure(self, log_hazard: Array) -> Array:
        return self.cells.exposure / self.overdispersion

    def score_covariance(self, curves: Array) -> Array | None:
        """The information, and what clusters and sampling weights add to it."""
        cells = self.cells
        rows = self.records.clustered_rows
        if rows is None:
            return None
        if self.weighted is not None:
            rows = self.weighted.of_rows(rows)
        design = DesignEffects.between(cells.edges, rows, self.records.intervals)
        used = design.edges.searchsorted(cells.starts)

        # The cells have only the share `kept` of the rows' events.
        events = design.events
        if rows.factors is not None:
            events = (rows.weights @ rows.count_scores(design.edges)[0])[: len(events)]
        kept = np.full(len(used), 1 / self.divisor)
        np.divide(cells.events, events[used], out=kept, where=events[used] > 0)

        # The covariance of the counts, beyond what the information already allows for.
        allowed = replace(cells, background=None).mean_weights() * cells.events
        excess = design.excess[np.ix_(used, used)] * np.outer(kept, kept)
        excess += np.diag(cells.squared / self.divisor - allowed)

        # A cell's score changes by this much with its count.
        slopes = excess_shares(cells, curves[:, 0])[1:-1] / self.overdispersion
        excess *= np.outer(slopes, slopes)
        return np.diag(self.derivatives(curves).of_one_curve) + at_nodes(excess, 2)
