"""Local Poisson likelihood: a polynomial for the log hazard, fitted around each time."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from hazardry import _core
from hazardry._cells import Cells
from hazardry._intervals import Curve
from hazardry._problem import Problem
from hazardry._smoother import PYTHON_COST, Smoother, resolving_edges
from hazardry._types import Array
from hazardry._work import pieces

# Ridge penalties on the slope and the curvature, in events. They tame fits that see few events,
# and flatten them a little.
RIDGES = 0.3, 2.0
LOG_LINEAR = np.array([[0, 1, *RIDGES]])
# Cells whose kernel weight is below exp(-LOCAL_CUT) of the largest are left out.
LOCAL_CUT = 14.0
# Cell width for a fixed bandwidth, in kernel standard deviations.
CELL_WIDTH = 0.1
# The automatic rule divides the kernel by this power of the number at risk, which recentres it
# where the risk set falls steeply. More reduces bias in the tail and adds variance.
RECENTRING = 0.25
RECENTRING_FLOOR = 0.02


def local_fits(
    problem: Problem,
    cells: Cells,
    times: Array,
    bandwidths: Array,
    models: Array,
    regressors: Callable[[Array], Array],
    emphasis: Array,
) -> Array:
    """Log hazard, its variance and leverage, shaped (3, models, times). See ext/local.pxi."""
    kernel, centres = problem.kernel, cells.centres
    # Weights must not be negative, so the fit itself does the boundary correction.
    compiled = kernel._nodes(centres, LOCAL_CUT, corrected=False)
    nodes = compiled or _core.KernelNodes("gaussian", 0.0, 0.0, centres, 0.0)
    at_cells = regressors(centres)
    places = cells.within(times)

    def run(piece: slice) -> Array:
        t, b, given = places[piece], bandwidths[piece], None
        if compiled is None:
            given = np.maximum(kernel._values(t[:, None], b[:, None], centres), 0.0)
        columns = cells.events, cells.exposure, emphasis
        return _core.local_fits(
            nodes, *columns, t, b, given, at_cells, regressors(times[piece]), models
        )

    cost = len(centres) * (5 * len(models) + (PYTHON_COST if compiled is None else 0))
    return np.concatenate(problem.work.map(run, pieces(len(times), cost), "local fits"), axis=-1)


def recentring(cells: Cells) -> Array:
    return np.asarray((cells.at_risk / cells.at_risk.max() + RECENTRING_FLOOR) ** -RECENTRING)


def dispersion(problem: Problem, cells: Cells, times: Array, bandwidths: Array) -> Array | float:
    """The local mean sampling weight of the events, by which their variance exceeds Poisson's."""
    if problem.table.squared is None:
        return 1.0
    kernel, places = problem.kernel, cells.within(times)
    one_event = kernel._finite_roughness(places, bandwidths)  # pulls an empty window towards 1
    squared, events = (
        np.maximum(Smoother(kernel, cells.centres, x, x, problem.work).sums(places, bandwidths), 0)
        for x in (cells.squared, cells.events)
    )
    return np.asarray((squared[0] + one_event) / (events[0] + one_event))


def local_likelihood(problem: Problem, times: Array, bandwidths: Array, b: float) -> Curve:
    """The local log-linear fit at one fixed bandwidth b."""
    table, kernel = problem.intervals, problem.kernel
    cells = Cells.tally(table, resolving_edges(kernel, b, table.start, table.end, CELL_WIDTH))
    if table.grouped:  # a kernel narrower than the intervals could fall between them
        widths = np.interp(times, cells.centres, cells.widths)
        bandwidths = np.maximum(bandwidths, kernel.bandwidth_for(times, widths / 2))
    log_hazard, log_variance, _ = local_fits(
        problem, cells, times, bandwidths, LOG_LINEAR, np.atleast_2d, np.ones(len(cells.centres))
    )[:, 0]
    hazard = np.exp(log_hazard)
    variance = hazard**2 * log_variance * dispersion(problem, cells, times, bandwidths)
    return Curve.plain(hazard, variance, np.zeros(len(times)))
