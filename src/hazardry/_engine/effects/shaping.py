"""What a regression's effects are fitted around: any offsets, bends and shrinkage."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hazardry._engine.effects import shrinkage
from hazardry._engine.effects.bending import Bending
from hazardry._engine.effects.bends import SplineTerms
from hazardry._engine.effects.directions import Along, Directions
from hazardry._engine.effects.smoother import SETTLED, fit_variations
from hazardry._engine.effects.system import (
    CONSTANT_NODES,
    System,
    at_constants,
    maximise,
    squared_length,
)
from hazardry._likelihood.nodes import Nodes
from hazardry._likelihood.offsets import Offset, OverRows
from hazardry._likelihood.partial import PartialLikelihood
from hazardry._util.arrays import Array
from hazardry._util.work import Work

# Bends and shrinkage are weighed again until they settle, or at most this often.
MOST_ROUNDS = 40
# The excess variance of clusters is measured this often, first without any bend. A bend that has
# been fitted too closely would hide it, and one that has been left out overstates it.
CLUSTER_ROUNDS = 3
# A bend may change over time as much as any term does, if its standard deviation is this or more. A
# smaller one may change in proportion, and below FAINTEST of this it is left constant.
FULL_SIZE = 0.2
FAINTEST = 0.15
# Once it may, its mean size can still move by about this share. More would let the new term take
# the evidence for the bend itself.
LEEWAY = 0.05
# While the bends are fitted, each cell costs a pass over the products of their functions. So events
# times bends² times cells is held to this, down to a few cells, which are enough to keep a steady
# change in time from passing for a bend.
MOST_WORK = 3e6
FEWEST_CELLS = 8


def coarse(likelihood: OverRows, nodes: Nodes, bends: int) -> tuple[OverRows, Nodes]:
    """The likelihood and the nodes on as few cells as the work of fitting these bends allows.

    A likelihood whose information joins the cells keeps them, and gives its bends fewer functions.
    """
    cells = max(int(MOST_WORK / (1 + nodes.events * bends**2)), FEWEST_CELLS)
    if likelihood.joint or cells >= len(nodes.edges) - 1:
        return likelihood, nodes
    assert isinstance(likelihood, PartialLikelihood)
    merged, kept = nodes.merged(cells)
    return replace(likelihood, cuts=likelihood.cuts[kept]), merged


@dataclass(eq=False)
class Shaping:
    """The state of fitting the effects, the bends and the shrinkage in turn.

    The `likelihood` has the bends so far in its offsets. With shrinkage, `variances` are those of
    the directions' priors, which become the ridge of the `directions`.
    """

    likelihood: Offset | OverRows
    directions: Directions
    bending: Bending | None
    variances: Array | None
    work: Work
    overdispersion: float = 1.0
    settled: bool = True

    @classmethod
    def of(
        cls,
        likelihood: Offset | OverRows,
        directions: Directions,
        smooth: Sequence[int],
        shrunk: bool,
        nodes: Nodes,
        work: Work,
    ) -> Shaping:
        bending = None
        if len(smooth):
            assert isinstance(likelihood, Offset)
            bending = Bending.of(
                likelihood.whole, np.array(smooth, dtype=np.intp), len(nodes.times)
            )
        variances = shrinkage.first_variances(directions) if shrunk else None
        return cls(likelihood, directions, bending, variances, work)

    def fit(self, constants: Array, nodes: Nodes) -> tuple[Array, SplineTerms | None]:
        """The best constant effects, from these, and the bends.

        An effect that changes over time looks bent under constant effects. So the bends are fitted
        again once the effects may vary.
        """
        directions = self.directions
        bending = self.bending
        robust = None

        # First fit the bends and the shrinkage under constant effects.
        start = directions.constants(constants)
        system = at_constants(self._along(constant=True), CONSTANT_NODES, directions, start)
        clustered = self.likelihood.cohort.clusters is not None
        for _ in range(CLUSTER_ROUNDS if clustered else 1):
            if clustered:
                self.overdispersion = self._overdispersion(system)
                if bending is not None:
                    robust = bending.measure_overdispersion(self._constants(system))
            system = self._settle(system, constant=True)
        constants = self._constants(system)
        if bending is None:
            return constants, None
        if not directions.varying.any():
            return constants, bending.bends(bending.p_values(robust))

        # Then let the effects vary, and test the bends. Last, let the bends' sizes vary too.
        self._settle_with_variation(constants, nodes)
        p_values = bending.p_values(robust)
        constants = self._let_vary(constants, bending)
        if len(bending.varying):
            self._settle_with_variation(constants, nodes)
        return constants, bending.bends(p_values)

    def _settle_with_variation(self, constants: Array, nodes: Nodes) -> None:
        """Fit the effects' variations over time, and then the bends again under those."""
        likelihood = self._along(constant=False)
        varied = fit_variations(likelihood, nodes, constants, self.directions, self.work)
        self._settle(varied.system, constant=False)

    def _let_vary(self, constants: Array, bending: Bending) -> Array:
        """Make a term of each bend that is large enough, if its own term may vary.

        The bend itself stays in the offsets, so the new term's constant starts at 0, and a ridge
        holds it within about LEEWAY times the bend's size. The result is the longer `constants`.
        """
        scales = np.minimum(bending.sizes / FULL_SIZE, 1.0)
        bending.varying = np.flatnonzero(
            (scales > FAINTEST) & self.directions.varying[bending.terms]
        )
        scales = scales[bending.varying]
        sizes = bending.sizes[bending.varying]
        precisions = bending.overdispersion[bending.varying] / (LEEWAY * sizes / scales) ** 2
        self.directions = self.directions.with_terms(scales, ridge=precisions, known=sizes / scales)
        self._take_bends(bending)
        return np.append(constants, np.zeros_like(sizes))

    def _take_bends(self, bending: Bending) -> None:
        """Put the latest bends in the likelihood's columns and offsets."""
        assert isinstance(self.likelihood, Offset)
        cohort = replace(self.likelihood.cohort, x=bending.narrow)
        self.likelihood = replace(self.likelihood, cohort=cohort).with_offsets(bending.offsets)

    def _settle(self, system: System, constant: bool) -> System:
        """Fit the effects, and then the shrinkage and the bends, in turn until none of them moves.

        The shrinkage is refitted only while the effects are `constant`.
        """
        bends_settled = False
        for _ in self.work.follow(range(MOST_ROUNDS), "bends and shrinkage"):
            if constant and self.variances is not None:
                ridge = self.overdispersion * shrinkage.precision(self.directions, self.variances)
                self.directions = replace(self.directions, ridge=ridge)
                system = replace(system, basis=replace(system.basis, directions=self.directions))
            before = system.effects
            system = maximise(self._along(constant), system)[0]
            effects = system.fitted_effects
            move = squared_length(effects - before, system.derivatives)
            if bends_settled and move < SETTLED * self.overdispersion:
                return system

            # Without bends this only ensures a second round, in which the shrinkage is refitted.
            bends_settled = True
            if constant and self.variances is not None:
                self.variances = shrinkage.fitted_variances(system, self.overdispersion)
            if self.bending is not None:
                bends_settled = self.bending.step(system)
                self._take_bends(self.bending)
            system = System(system.basis, effects, self._along(constant).derivatives(effects))
        self.settled = False
        return system

    def _along(self, constant: bool) -> Along:
        """The likelihood of the directions' effects, on a single cell if they are `constant`."""
        return Along(
            self.likelihood.constant() if constant else self.likelihood, self.directions.loadings
        )

    def _constants(self, system: System) -> Array:
        """The terms' effects, from a system on a single cell."""
        return np.asarray(self.directions.loadings @ system.fitted_effects[1])

    def _overdispersion(self, system: System) -> float:
        """The design effect of the clusters on the constants: tr(Σ·V) / tr(Σ·J), or 1 if less.

        Σ is their covariance, J their information, and V the robust covariance of their score.
        """
        count, size = self.directions.loadings.shape
        robust = self._along(constant=True).score_covariance(system.effects)
        assert robust is not None
        at_cell = slice(size, size + count)
        observed = np.vdot(system.covariance, robust[at_cell, at_cell])
        expected = np.vdot(system.covariance, system.derivatives.by_node[1, :count, :count])
        return max(float(observed / expected), 1.0)
