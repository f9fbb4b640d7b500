"""From rows and their covariates to a likelihood for effects, whatever the kind of record."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hazardry._engine.effects.bends import SplineTerms
from hazardry._engine.effects.cox import fit_constants, review_sizes, review_terms
from hazardry._engine.effects.directions import Directions
from hazardry._engine.effects.other_causes import (
    as_coarse_as_the_event,
    best_constants,
    censored_where_expected,
    spread_over_brackets,
    with_other_causes,
)
from hazardry._engine.effects.shaping import Shaping, coarse
from hazardry._engine.effects.smoother import Effects, fit_effects
from hazardry._input.blocks import Block
from hazardry._input.risk_table import RiskTable
from hazardry._input.rows import Rows
from hazardry._likelihood.brackets import Brackets
from hazardry._likelihood.excess_regression import ExcessLikelihood
from hazardry._likelihood.interval_regression import IntervalRegression
from hazardry._likelihood.intervals import rough_table
from hazardry._likelihood.nodes import Nodes
from hazardry._likelihood.offsets import Offset, OverRows
from hazardry._likelihood.partial import PartialLikelihood, SortedRows
from hazardry._likelihood.records import Records
from hazardry._likelihood.spreading import as_intervals, at_risk_in_part
from hazardry._recording.clumps import Gaps
from hazardry._recording.reading import Reading
from hazardry._util.arrays import SLACK, Array, Indices, Mask, over
from hazardry._util.messages import setting, warn
from hazardry._util.work import Work

# A partial likelihood is biased by about a tenth of the chance of another cause in a period, times
# that of any cause. From this product on, the periods are fitted as intervals, which is slower.
COARSE = 0.02
INTERVAL_CENSORED = "interval-censored"


@dataclass(frozen=True, eq=False)
class Design:
    """A column for each term, which of them may vary in time, and each row's stratum from 0 up.

    Without `blocks`, each term stands alone. `smooth` has the places of the terms that may bend,
    and `offsets` a known part of each row's log hazard.
    """

    terms: tuple[str, ...]
    columns: list[Array]
    varying: Mask
    strata: Indices | None = None
    labels: Sequence[str] = ()
    robust: bool = False
    blocks: Sequence[Block] = ()
    smooth: Sequence[int] = ()
    shrunk: bool = False
    offsets: Array | None = None


class Fitted(NamedTuple):
    """With offsets or bends, the effects and the likelihood have their sum as a last column.

    `offset_centre` has been taken from the offsets.
    """

    effects: Effects
    likelihood: OverRows
    bends: SplineTerms | None = None
    offset_centre: float | None = None


@dataclass(frozen=True, eq=False)
class RegressionData:
    """The records of a regression, and their likelihood.

    Attributes
    ----------
    rows
        As they were read, which may be as intervals.
    sources
        The place among them of each row of the likelihood's cohort.
    reading
        That of the `rows`. Once the periods are in their bounds, it has nothing to add.
    times
        How they were read, in words.
    """

    rows: Rows
    sources: Indices
    records: Records
    reading: Reading
    nodes: Nodes
    likelihood: PartialLikelihood | IntervalRegression
    times: str

    @classmethod
    def of(cls, rows: Rows, design: Design, reading: Reading, work: Work) -> RegressionData:
        """Choose the partial likelihood or that of intervals, by how the times were recorded."""
        table = rows.table(work.threads)
        if table.total_events == 0:
            raise ValueError("there are no events, so no effect can be estimated")
        if rows.exposure is not None:
            # Effects that vary could follow the residuals. They allow for scatter instead.
            design = replace(design, robust=design.robust and not design.varying.any())
            people, sources = _as_people(rows, design.robust)
            return cls._partial(rows, people, sources, Records(table, table), design, work)
        if rows.has_intervals:
            return cls.of_intervals(reading.widened(rows) or rows, design)
        rows = replace(rows, lower=None)
        if reading.members is not None:
            sample = cls.of_intervals(as_intervals(rows, reading), design)
            return replace(sample, times=f"found at visits, on {len(reading.schedules)} schedules")
        if reading.recording is not None and _coarseness(table) > COARSE:
            sample = cls.of_intervals(as_intervals(rows, reading), design)
            return replace(sample, times=str(reading.recording))
        records = Records.of_rows(rows, table, reading.recording)
        people, sources = at_risk_in_part(rows, table, reading.recording)
        return replace(cls._partial(rows, people, sources, records, design, work), reading=reading)

    @classmethod
    def _partial(
        cls,
        rows: Rows,
        people: Rows,
        sources: Indices,
        records: Records,
        design: Design,
        work: Work,
    ) -> RegressionData:
        """Form the partial likelihood of `people`, which came from the `rows` at `sources`."""
        columns = design.columns
        strata = design.strata
        if people is not rows:
            columns = [column[sources] for column in columns]
            strata = None if strata is None else strata[sources]
        gaps = None
        if rows.background is not None and not records.is_life_table:
            gaps = Gaps.of(records.table, records.recording)
        nodes = Nodes.over(
            records.intervals,
            len(columns),
            gaps is None or not gaps.are_usual,
            gaps,
            records.by_period,
        )
        cohort = SortedRows.of(people, columns, strata, design.robust, records.table.weight_scale)
        likelihood = PartialLikelihood.of(cohort, nodes, people, records, work)
        order = cohort.order if people is rows else sources[cohort.order]
        if rows.background is not None:
            likelihood = ExcessLikelihood.beside(
                likelihood, rows, order, design.strata, records, nodes.edges
            )
        times = "from a life table" if records.is_life_table else records.recording or "as recorded"
        return cls(rows, order, records, Reading(), nodes, likelihood, str(times))

    @classmethod
    def of_intervals(cls, rows: Rows, design: Design) -> RegressionData:
        """Form the full likelihood of interval-censored rows."""
        rows = as_coarse_as_the_event(rows)
        table = rows.table()
        whole = rows.of_all_causes
        brackets = Brackets.of(rows, table.weight_scale) or Brackets.of(whole, table.weight_scale)
        assert brackets is not None
        shared = brackets.between_bounds(rough_table(table, brackets))
        nodes = Nodes.over(shared, max(len(design.columns), 1))
        cohort = SortedRows.of(
            rows, design.columns, design.strata, design.robust, table.weight_scale
        )
        edges = np.concatenate([[table.start], nodes.edges[1:-1], [table.end]])
        likelihood = with_other_causes(
            IntervalRegression.of(cohort, rows, edges, table.weight_scale)
        )
        records = Records(table, table, brackets=brackets)
        return cls(rows, cohort.order, records, Reading(), nodes, likelihood, INTERVAL_CENSORED)

    def fit(self, design: Design, work: Work) -> Fitted:
        """Fit constant effects, then any bends and shrinkage, and then the effects over time."""
        cohort = self.likelihood.cohort
        terms = design.terms
        centre = None
        bends = None

        # Bends are carried in the offsets, which are centred on their mean at the events.
        likelihood: Offset | OverRows = self.likelihood
        if design.offsets is not None or len(design.smooth):
            offsets = np.zeros_like(cohort.exits)
            if design.offsets is not None:
                offsets = design.offsets[self.sources]
            centre = float(np.average(offsets, weights=cohort.weights * cohort.observed))
            likelihood = Offset.of(self.likelihood, offsets - centre)

        if design.shrunk:
            # Shrinkage tells collinear terms apart, but not an interaction from its margins.
            together = (
                np.concatenate([*(design.blocks[k].terms for k in block.margins), block.terms])
                for block in design.blocks
            )
            _, spread = review_terms(likelihood, terms, together)
            constants = np.zeros(len(terms))
            finite = np.ones(len(terms), dtype=bool)
        else:
            constants, finite, spread = fit_constants(likelihood, terms)
        directions = Directions.of(design.blocks, cohort, spread, design.varying, finite)

        # Bends may be fitted on fewer cells, after which the likelihood goes back to all of them.
        if design.shrunk or len(design.smooth):
            nodes = self.nodes
            if isinstance(likelihood, Offset):
                quicker, nodes = coarse(likelihood.whole, nodes, len(design.smooth))
                likelihood = likelihood.on(quicker)
            shaping = Shaping.of(likelihood, directions, design.smooth, design.shrunk, nodes, work)
            constants, bends = shaping.fit(constants, nodes)
            likelihood = shaping.likelihood
            directions = shaping.directions
            if isinstance(likelihood, Offset) and nodes is not self.nodes:
                likelihood = likelihood.on(self.likelihood)
            if not shaping.settled and finite.all():
                warn("the bends or the shrinkage did not settle, so the fit is approximate")
        if finite.all():
            review_sizes(constants[: len(terms)], spread, terms)

        effects = fit_effects(likelihood, self.nodes, constants, directions, work, design.shrunk)
        unsettled = effects.unsettled[: len(terms)] & finite
        if unsettled.any():
            names = ", ".join(np.array(terms)[unsettled])
            warn(
                f"the fit did not converge for {names}; do not rely on it. Set "
                f"{setting('time_varying', False)}."
            )
        if isinstance(likelihood, Offset):
            return Fitted(effects.with_offset(), likelihood.whole, bends, centre)
        return Fitted(effects, likelihood)


def with_exact_events(rows: Rows, design: Design) -> tuple[Rows, Design]:
    """Rows without intervals, from those in which only other causes have any."""
    if not (rows.observed & rows.ever_at_risk).any():
        middles = (rows.durations + rows.lower) / 2  # type: ignore[operator]
        return replace(rows, durations=middles, lower=None, other_cause=None), design
    sample = RegressionData.of_intervals(rows, design)
    likelihood = sample.likelihood
    assert isinstance(likelihood, IntervalRegression)
    exits = censored_where_expected(rows, *best_constants(likelihood)).durations
    rows, sources = spread_over_brackets(rows, exits)
    strata = None if design.strata is None else design.strata[sources]
    offsets = None if design.offsets is None else design.offsets[sources]
    columns = [x[sources] for x in design.columns]
    return rows, replace(design, columns=columns, strata=strata, offsets=offsets)


def _as_people(rows: Rows, robust: bool) -> tuple[Rows, Indices]:
    """A life table as rows for a partial likelihood, and where each came from.

    Each row gives one for its events and one for its exposure. The exposure is shared among so many
    people that no event changes those at risk, which makes the likelihood Poisson's.
    """
    assert rows.exposure is not None
    assert rows.weights is not None
    assert rows.entry is not None
    count = len(rows.exposure)
    people = rows.exposure / (rows.durations - rows.entry)
    people *= np.max(over(rows.weights, people)) / SLACK
    sources = np.tile(np.arange(count), 2)
    observed = np.repeat([True, False], count)
    both = rows.take(sources)
    cluster = sources if robust and both.cluster is None else both.cluster
    weights = np.append(rows.weights, people)
    both = replace(both, observed=observed, weights=weights, cluster=cluster, exposure=None)
    return both, sources


def _coarseness(table: RiskTable) -> float:
    """The chance of another cause in a period times that of any cause, averaged over the events."""
    if table.other_causes is None:
        return 0.0
    chances = over(table.other_causes[0], table.at_risk) * table.of_all_causes.hazard_steps
    return float(np.average(chances, weights=table.events))
