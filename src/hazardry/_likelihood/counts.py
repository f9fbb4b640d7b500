"""The likelihood of events that can be counted in cells: exact times, periods, visits, tables."""

from dataclasses import dataclass, replace

import numpy as np

from hazardry._likelihood.base import Expansion
from hazardry._likelihood.cells import Cells
from hazardry._likelihood.design_effects import DesignEffects
from hazardry._likelihood.excess import Weighted
from hazardry._likelihood.records import Records
from hazardry._util.arrays import MARGIN, Array

# With a background, the first guess takes at least this share of the deaths for the excess.
LEAST_EXCESS = 0.1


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
        cells = self.cells
        rate = max(cells.events.sum(), MARGIN) / cells.exposure.sum()
        rates = cells.local_rates()
        if cells.background is not None:
            rate = max(
                rate - np.average(cells.background, weights=cells.exposure), LEAST_EXCESS * rate
            )
            rates = np.maximum(rates - cells.background, LEAST_EXCESS * rates)
        return float(np.log(rate)), np.log(rates)

    def bounds(self) -> tuple[float, float]:
        return self.cells.bounds

    def expand(self, log_hazard: Array) -> Expansion:
        """With a background the information is Fisher's, since the observed one may be negative."""
        hazard = np.exp(log_hazard)
        rates = hazard if self.cells.background is None else hazard + self.cells.background
        expected = rates * self.cells.exposure / self.overdispersion
        shares = hazard / rates
        score = shares * (self.cells.events / self.overdispersion - expected)
        return Expansion(log_hazard, self.cells, expected, score, shares**2 * expected)

    def remainder(self, expansion: Expansion, moves: Array) -> Array:
        background = self.cells.background
        if background is None:
            return np.asarray((moves + moves**2 / 2 - np.expm1(moves)) @ expansion.complete)
        hazard = np.exp(expansion.log_hazard)
        rises = hazard / (hazard + background) * np.expm1(moves)
        exact = np.log1p(rises) @ (self.cells.events / self.overdispersion)
        exact -= rises @ expansion.complete
        return np.asarray(exact - moves @ expansion.score + moves**2 @ expansion.information / 2)

    def of_whole(self, log_hazard: Array) -> tuple[Expansion, Array]:
        whole = self.cells.with_background(log_hazard)
        plain = replace(self, cells=replace(self.cells, background=None))
        return plain.expand(whole[1:-1]), np.maximum(np.exp(log_hazard - whole), MARGIN)

    def excess(self, expansion: Expansion) -> Array | None:
        cells, rows = self.cells, self.records.clustered_rows
        if rows is None:
            return None
        if self.weighted is not None:
            rows = self.weighted.of_rows(rows)
        whole = DesignEffects.between(cells.edges, rows, self.records.intervals)
        used, events = whole.edges.searchsorted(cells.starts), whole.events
        if rows.factors is not None:
            events = (rows.weights @ rows.count_scores(whole.edges)[0])[: len(events)]
        kept = np.full(len(used), 1 / self.divisor)
        np.divide(cells.events, events[used], kept, where=events[used] > 0)
        excess = whole.excess[np.ix_(used, used)] * kept * kept[:, None]
        excess += np.diag(cells.squared / self.divisor - cells.mean_weights() * cells.events)
        return np.asarray(excess / np.outer(self.overdispersion, self.overdispersion))
