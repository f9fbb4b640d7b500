"""Local Poisson likelihood: a line for the log hazard, fitted around each time."""

import numpy as np

from hazardry._likelihood.cells import Cells
from hazardry._paper.base import Estimator, FittedState
from hazardry._paper.curve import Curve
from hazardry._paper.problem import Problem
from hazardry._util.arrays import Array
from hazardry._util.compiled import core
from hazardry._util.work import pieces
from hazardry.kernels._base import checked_density, compiled_nodes, finite_roughness, spread_of
from hazardry.kernels._sums import PYTHON_COST, Smoother, resolving_edges


def local_fits(problem: Problem, cells: Cells, times: Array, bandwidths: Array) -> Array:
    """The log hazard and its variance, as two rows. See ext/local.pxi."""
    settings = problem.settings
    cut = settings.local_cut
    kernel = problem.kernel
    centres = cells.centres
    # Weights must not be negative, so the fit itself does the boundary correction.
    compiled = compiled_nodes(kernel, centres, cut, corrected=False)
    # A kernel written in Python comes as its values, and the nodes then only carry the centres.
    nodes = compiled or core.KernelNodes("gaussian", 0.0, 0.0, centres, 0.0)
    places = cells.within(times)

    def run(piece: slice) -> Array:
        t = places[piece]
        b = bandwidths[piece]
        given = None
        if compiled is None:
            given = np.maximum(checked_density(kernel, t[:, None], b[:, None], centres), 0.0)
            given[given <= np.exp(-cut) * given.max(axis=1, keepdims=True)] = 0.0
        counts = cells.events, cells.exposure
        return core.local_fits(
            nodes, *counts, t, b, given, times[piece], settings.slope_ridge, settings.braked
        )

    cost = len(centres) * (5 + (PYTHON_COST if compiled is None else 0))
    return np.concatenate(problem.work.map(run, pieces(len(times), cost), "local fits"), axis=-1)


def overdispersion(
    problem: Problem, cells: Cells, times: Array, bandwidths: Array
) -> Array | float:
    """The local mean sampling weight of the events, by which their variance exceeds Poisson's.

    With the events' weights w, it is Σ κ·w² / Σ κ·w.
    """
    if problem.table.squared is None:
        return 1.0
    kernel = problem.kernel
    places = cells.within(times)
    one_event = finite_roughness(kernel, places, bandwidths)  # pulls an empty window towards 1

    def smoothed(counts: Array) -> Array:
        sums = Smoother(kernel, cells.centres, counts, counts, problem.work).sums(
            places, bandwidths
        )
        return np.asarray(np.maximum(sums[0], 0) + one_event)

    return smoothed(cells.squared) / smoothed(cells.events)


class LocalLikelihood(Estimator):
    """The local log-linear fit at one fixed bandwidth."""

    name = "local-likelihood"
    rules = ("fixed",)
    limits_method = "sandwich variance, with no allowance for smoothing bias"

    @property
    def follows_records(self) -> bool:
        return True

    def curve(self, state: FittedState, problem: Problem, times: Array, bandwidths: Array) -> Curve:
        table = problem.intervals
        kernel = problem.kernel
        settings = problem.settings
        from_zero = table.start == 0 == kernel.support[0] and table.total_events > 0
        if settings.first_events and from_zero and spread_of(kernel, 0.0, state.smallest) == 0:
            # The kernel shrinks to a point at 0, so the curve is held level over the first events.
            share = min(settings.first_events / table.total_events, 0.1)
            times = np.maximum(times, table.event_quantiles(np.array([share])))
        edges = resolving_edges(kernel, state.smallest, table.start, table.end, settings.cell_width)
        cells = Cells.tally(table, edges)
        if problem.records.by_period:  # a kernel narrower than the periods could fall between them
            widths = np.interp(times, cells.centres, cells.widths)
            bandwidths = np.maximum(bandwidths, kernel.bandwidth_for(times, widths / 2))
        log_hazard, log_variance = local_fits(problem, cells, times, bandwidths)
        hazard = np.exp(log_hazard)
        variance = hazard**2 * log_variance * overdispersion(problem, cells, times, bandwidths)
        return Curve(hazard, variance, np.zeros(len(times)))
