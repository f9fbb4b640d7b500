"""The likelihood of events that can be counted in cells: exact times, periods, visits, tables."""

from dataclasses import dataclass

import numpy as np

from hazardry._likelihood.base import Expansion
from hazardry._likelihood.cells import Cells
from hazardry._likelihood.design_effects import DesignEffects
from hazardry._likelihood.excess import Weighted
from hazardry._likelihood.records import Records
from hazardry._util.arrays import Array


@dataclass(frozen=True, eq=False)
class CountLikelihood:
    """Poisson's likelihood. The cells may hold only a part of the events of the `records`.

    The rest are in spikes, or the counts were divided by `divisor` for their overdispersion. Beside
    a background, they have been `weighted`.
    """

    cells: Cells
    records: Records
    divisor: float
    weighted: Weighted | None = None

    def expand(self, log_hazard: Array) -> Expansion:
        expected = np.exp(log_hazard) * self.cells.exposure
        return Expansion(log_hazard, self.cells, expected, self.cells.events - expected, expected)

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
        return excess + np.diag(cells.squared / self.divisor - cells.mean_weights() * cells.events)
