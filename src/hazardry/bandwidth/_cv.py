"""Least-squares cross-validation."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy

from hazardry._paper.base import FittedState
from hazardry._paper.problem import Problem
from hazardry._util.arrays import MARGIN, TINY, Array
from hazardry._util.checks import whole
from hazardry._util.compiled import core
from hazardry._util.messages import literal, setting
from hazardry._util.quadrature import gauss_nodes
from hazardry._util.work import Work
from hazardry.bandwidth._base import CandidateSelector
from hazardry.bandwidth._grid import SelectionGrid
from hazardry.kernels._base import checked_density
from hazardry.kernels._sums import Smoother, resolving_edges

PAPER_CANDIDATES = np.arange(1, 151) / 3
PAPER_START = 0.1
# The authors integrate by the trapezoid rule, which is coarse beside their narrowest kernels. It
# decides their result on the fly data: the exact integral gives 1.0, not 0.8.
PAPER_STEPS = 1000
# Squared errors are weighted by this power of the number at risk. At 0 the noisy tail rules the
# criterion; at 1 every event counts about the same.
RISK_POWER = 1.0
# That weight is joined by lines between this many knots, even in √t.
WEIGHT_KNOTS = 33
# With fewer event times than this the double sum is taken term by term.
MOST_EXACT = 600


@dataclass(frozen=True, kw_only=True)
class CrossValidation(CandidateSelector):
    """The rule "cv": one bandwidth by least-squares cross-validation.

    It minimises ∫ω·hazard² − 2 Σⱼ ω(τⱼ)·hazard₋ⱼ(τⱼ)/Y(τⱼ), where Y is the number at risk and
    hazard₋ⱼ is the estimate without the event at τⱼ. The weight ω is Y, or 1 on an `interval` that
    you give.

    Parameters
    ----------
    candidates
        The bandwidths to compare. By default they are geometric, and scaled to the data.
    interval
        The start and the end of the range of time on which they are compared. By default it is the
        range in which enough subjects are at risk.
    block
        The number of neighbouring event times on each side that are also left out.
    paper
        Whether to follow the paper's recipe, which depends on the unit of time. Its candidates are
        1/3, 2/3, … 50, its integral runs from 0.1 to the last time plus b in 1,000 steps, and its
        sum is over all events.

    References
    ----------
    Breuil, L. and Kaakaï, S. (2025). Nonparametric hazard rate estimation with associated kernels
    and minimax bandwidth choice.

    Examples
    --------
    >>> from hazardry import KernelHazardFitter
    >>> from hazardry.bandwidth import CrossValidation
    >>> from hazardry.simulation import simulate
    >>> times = simulate(lambda t: 0.2 + t**2, 500, seed=0)["duration"]
    >>> fitter = KernelHazardFitter(bandwidth=CrossValidation(block=2)).fit(times)
    >>> fitter.bandwidth_.nunique()
    1
    """

    block: int = 0
    paper: bool = False
    name = "cv"

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "block", whole("block", self.block, 0))
        if not isinstance(self.paper, bool):
            raise ValueError(
                f"paper must be {literal(True)} or {literal(False)}; got {literal(self.paper)}"
            )
        if self.paper and self.interval is not None:
            raise ValueError("the paper's recipe has its own interval; give paper or interval")

    def select(self, problem: Problem) -> FittedState:
        problem = problem if self.paper else problem.with_events_centred()
        candidates, knots, weights = self._plan(problem)
        events = _Events(problem, self.block)
        omega = 1.0 if self.paper else np.interp(events.s, knots, weights, left=0.0, right=0.0)
        columns = events.columns(omega)
        # Candidates within a factor of two in spread share their nodes.
        tiers = np.floor(problem.kernel.gamma * np.log2(candidates / candidates[0]) + MARGIN)
        jobs = []
        for tier in np.unique(tiers):
            tier_candidates = candidates[tiers == tier]
            columns = _compress(problem, columns, tier_candidates[0], candidates[0])
            jobs.append((columns, tier_candidates))
        score = partial(self._score, problem, knots, weights)
        values = np.concatenate(problem.work.map(score, jobs, "cross-validation"))
        if self.block:
            left_out = partial(events.block_pairs, omega)
            values += 2 * np.array(problem.work.map(left_out, list(candidates), "blocks"))
        return FittedState.among(candidates, values)

    def _plan(self, problem: Problem) -> tuple[Array, Array, Array]:
        """The candidates, and the weight ω as knots and values."""
        given = self._given()
        if self.paper:
            knots = np.array([min(PAPER_START, problem.table.end / 2), problem.table.end])
            return PAPER_CANDIDATES if given is None else given, knots, np.ones(2)
        grid = SelectionGrid.over(problem, self.interval)
        knots = np.linspace(np.sqrt(grid.start), np.sqrt(grid.stop), WEIGHT_KNOTS) ** 2
        knots[0] = grid.start
        knots[-1] = grid.stop
        at_risk = np.interp(knots, grid.cells.centres, grid.cells.at_risk)
        weights = (at_risk / at_risk.max()) ** (0.0 if self.interval else RISK_POWER)
        return grid.candidates() if given is None else given, knots, weights

    def _score(
        self, problem: Problem, knots: Array, weights: Array, job: tuple[Array, Array]
    ) -> Array:
        """The criterion for some candidates, from the `_Events.columns` that they share."""
        (s, increment, inflation, weight, own_term), candidates = job
        kernel = problem.kernel
        b = candidates[:, None]
        smoother = Smoother(kernel, s, increment, increment, Work())

        def sums(over: Smoother, t: Array, earlier_only: bool = False) -> Array:
            t, each = np.broadcast_arrays(t, b)
            return over.direct_sums(t.flatten(), each.flatten(), earlier_only)[0].reshape(t.shape)

        # The first term, ∫ω·hazard².
        if self.paper:
            t = np.linspace(knots[0], knots[-1] + candidates, PAPER_STEPS + 1, axis=1)
            squares = scipy.integrate.trapezoid(sums(smoother, t) ** 2, t)
        else:
            edges = resolving_edges(kernel, candidates[0], knots[0], knots[-1], 1.0)
            t, spans = gauss_nodes(np.union1d(knots, edges), 3)
            squares = (sums(smoother, t) ** 2 * spans * np.interp(t, knots, weights)).sum(axis=1)

        # The second, Σⱼ ω·(d/Y)·hazard₋ⱼ. That estimate is the full one, plus the inflation of the
        # earlier increments, less the event's own part.
        # Splitting a node's own weight in half makes the sum over earlier nodes right for
        # compressed nodes too. `own_term` then puts each event's term on itself right.
        earlier = sums(Smoother(kernel, s, inflation, inflation, Work()), s, earlier_only=True)
        peaks = checked_density(kernel, s, b, s, strict=False)
        pairs = weight * (sums(smoother, s) + earlier + peaks * inflation / 2) + own_term * peaks
        return np.asarray(squares - 2 * pairs.sum(axis=1))


class _Events:
    """The event times, and their increments once a subject or a block has left the risk sets."""

    def __init__(self, problem: Problem, block: int) -> None:
        table = problem.points
        self.kernel = problem.kernel
        self.block = block
        self.s = problem.smoother.s
        self.increment = problem.smoother.w
        rows = np.flatnonzero(table.events > 0)
        events = table.events[rows]
        at_risk = table.at_risk[rows]
        if block >= len(rows) / 2:
            raise ValueError(
                f"{setting('block', block)} leaves too few of the {len(rows)} event times"
            )
        self.events = events
        self.at_risk = at_risk
        # Whoever is left out was at risk at the earlier events only.
        self.inflated = self._without(1 + 2 * block)
        # The increment that remains at an event's own time, (d − 1)/(Y − 1). A block takes it all.
        others = np.maximum(events - table.event_variance[rows] / events, 0.0)
        self.ties = 0.0 if block else others / np.maximum(at_risk - 1, np.maximum(others, TINY))

    def _without(self, subjects: int) -> Array:
        """The increments d/(Y − subjects), with a divisor that never falls below the events."""
        least = np.minimum(self.events, self.at_risk)
        return self.events / np.maximum(self.at_risk - subjects, least)

    def columns(self, omega: Array | float) -> Array:
        """Five rows over the event times, in which the criterion's sum is linear.

        They are the time, the increment d/Y, its inflation when a later subject is left out, its
        weight ω·d/Y in the sum, and the factor on the kernel's value at the event's own time.
        """
        inflation = self.inflated - self.increment
        weight = omega * self.increment
        own_term = weight * (self.ties - self.increment - inflation / 2)
        return np.stack([self.s, self.increment, inflation, weight, own_term])

    def block_pairs(self, omega: Array | float, b: float) -> float:
        """What the sum over all pairs counted too much, when whole blocks are left out."""
        s = self.s
        weight = omega * self.increment
        total = 0.0
        for lag in range(1, self.block + 1):
            back = checked_density(self.kernel, s[lag:], np.array(b), s[:-lag], strict=False)
            ahead = checked_density(self.kernel, s[:-lag], np.array(b), s[lag:], strict=False)
            total += (weight[lag:] * back * self.inflated[:-lag]).sum()
            total += (weight[:-lag] * ahead * self.increment[lag:]).sum()
            # The last events have fewer neighbours to leave the earlier risk sets.
            earlier = slice(len(s) - lag - self.block)
            excess = (self.inflated - self._without(self.block + lag))[earlier]
            kernel = checked_density(self.kernel, s[-lag], np.array(b), s[earlier], strict=False)
            total += weight[-lag] * (kernel * excess).sum()
        return float(total)


def _compress(problem: Problem, columns: Array, b: float, smallest: float) -> Array:
    """The columns on fewer nodes, which is what keeps the double sum linear in the rows."""
    s = columns[0]
    kernel = problem.kernel
    if len(s) < MOST_EXACT and len(s) == len(problem.smoother.s):
        return columns
    if not kernel.smooth:  # corners need panels that are narrow beside the kernel
        b = max(b / 4 ** (1 / kernel.gamma), smallest)
    bounds = Smoother(kernel, s, s, s, Work()).panels(b)
    first = core.compress(s, columns[1], columns[2], bounds)
    return np.vstack([first, core.compress(s, columns[3], columns[4], bounds)[1:]])
