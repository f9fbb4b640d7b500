"""The plug-in bandwidths of Müller and Wang (1994)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hazardry._likelihood.cells import Cells
from hazardry._paper.base import FittedState
from hazardry._paper.problem import Problem
from hazardry._util.arrays import Array
from hazardry._util.checks import positive
from hazardry.bandwidth._base import CandidateSelector, local_selection
from hazardry.bandwidth._grid import narrowest_bandwidth, resolved_spread, selection_range
from hazardry.kernels import Epanechnikov
from hazardry.kernels._sums import Smoother

# The published recipe: times at which the error is estimated, and candidates in pilot bandwidths.
CHECK_POINTS = 51
CANDIDATE_PILOTS = np.linspace(0.2, 20, 25)
SMOOTHING_PILOTS = 5.0
# Quadrature cells to a pilot bandwidth: 10 for the narrowest candidate.
CELLS_PER_PILOT = 25
MOST_CELLS = 20_000
# The smoothed local bandwidth is kept at this many times.
BANDWIDTH_KNOTS = 401
# Epanechnikov's half-width, in which a pilot is given, over its standard deviation.
HALF_WIDTH_PER_SD = np.sqrt(5)


@dataclass(frozen=True, kw_only=True)
class _PluginRule(CandidateSelector):
    pilot: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.pilot is not None:
            object.__setattr__(self, "pilot", positive("pilot", self.pilot))

    def _errors(self, problem: Problem) -> tuple[Array, Array, Array, float]:
        """Times, candidates, the estimated squared error of each pair, and the pilot bandwidth.

        With the pilot estimate h and the number at risk Y, the squared bias and the variance are

            (∫κ_{t,b}(s)·h(s) ds − h(t))² + ∫κ_{t,b}(s)²·h(s)/Y(s) ds
        """
        problem = problem.with_events_centred()
        table = problem.points
        kernel = problem.kernel
        cut_short = kernel.support[1] < problem.table.end
        default = kernel.support if cut_short else problem.table.well_observed
        start, stop = selection_range(problem, self.interval or default)
        published = (stop - start) / (8 * table.total_events**0.2)
        pilot_width = self.pilot or max(published, HALF_WIDTH_PER_SD * resolved_spread(problem))
        candidates = self._given()
        if candidates is None:
            spreads = CANDIDATE_PILOTS * pilot_width / HALF_WIDTH_PER_SD
            candidates = kernel.bandwidth_for((start + stop) / 2, spreads)
            candidates = np.unique(np.maximum(candidates, narrowest_bandwidth(problem)))

        # The pilot goes as far beyond the range as the widest default candidate can see.
        reach = CANDIDATE_PILOTS[-1] * pilot_width
        low = max(problem.table.start, kernel.support[0], start - reach)
        high = min(table.end, kernel.support[1], stop + reach)
        count = int(np.clip(CELLS_PER_PILOT * (high - low) / pilot_width, 100, MOST_CELLS) + 0.5)
        cells = Cells.split(problem.table, np.linspace(low, high, count + 1))
        events = problem.smoother
        pilot = Smoother(Epanechnikov((low, high)), events.s, events.w, events.v, problem.work)
        times = np.linspace(start, stop, CHECK_POINTS)
        at_cells = np.maximum(pilot.sums(cells.centres, pilot_width)[0], 0.0)
        at_times = np.maximum(pilot.sums(times, pilot_width)[0], 0.0)
        mass = at_cells * cells.widths
        # As published, the variance divides by all who have not had the event, censored or not.
        variances = mass / (cells.at_risk + problem.table.censored_before(cells.centres))
        expected = Smoother(kernel, cells.centres, mass, variances, problem.work)
        mean, variance = expected.sums(times, candidates[:, None])
        return times, candidates, (mean - at_times) ** 2 + variance, pilot_width


@dataclass(frozen=True, kw_only=True)
class PluginGlobal(_PluginRule):
    """The rule "plugin-global": the one bandwidth with the least estimated squared error.

    Parameters
    ----------
    candidates
        The bandwidths to compare. By default there are 25, from 0.2 to 20 times the pilot's width.
    interval
        The start and the end of the range of time on which they are compared, at 51 times.
    pilot
        The half-width of the Epanechnikov estimate from which the bias and the variance are found.
        By default it is range/(8·events^(1/5)).

    References
    ----------
    Müller, H.-G. and Wang, J.-L. (1994). Hazard rate estimation under random censoring with varying
    kernels and bandwidths. Biometrics 50, 61–76.

    Examples
    --------
    >>> from hazardry import KernelHazardFitter
    >>> from hazardry.bandwidth import PluginGlobal
    >>> from hazardry.simulation import simulate
    >>> times = simulate(lambda t: 0.2 + t**2, 500, seed=0)["duration"]
    >>> fitter = KernelHazardFitter(bandwidth=PluginGlobal(pilot=0.2)).fit(times)
    >>> fitter.bandwidth_.nunique()
    1
    """

    name = "plugin-global"

    def select(self, problem: Problem) -> FittedState:
        _, candidates, errors, _ = self._errors(problem)
        return FittedState.among(candidates, errors.sum(axis=1))


@dataclass(frozen=True, kw_only=True)
class PluginLocal(_PluginRule):
    """The rule "plugin-local": the bandwidth with the least estimated squared error at each time.

    The choices are then smoothed over five times the pilot's width.

    Parameters
    ----------
    candidates
        The bandwidths to compare. By default there are 25, from 0.2 to 20 times the pilot's width.
    interval
        The start and the end of the range of time on which they are compared, at 51 times.
    pilot
        The half-width of the Epanechnikov estimate from which the bias and the variance are found.
        By default it is range/(8·events^(1/5)).

    References
    ----------
    Müller, H.-G. and Wang, J.-L. (1994). Hazard rate estimation under random censoring with varying
    kernels and bandwidths. Biometrics 50, 61–76.

    Examples
    --------
    >>> from hazardry import KernelHazardFitter
    >>> from hazardry.bandwidth import PluginLocal
    >>> from hazardry.simulation import simulate
    >>> times = simulate(lambda t: 0.2 + t**2, 500, seed=0)["duration"]
    >>> fitter = KernelHazardFitter(bandwidth=PluginLocal(pilot=0.2)).fit(times)
    >>> fitter.bandwidth_.nunique() > 1
    True
    """

    name = "plugin-local"

    def select(self, problem: Problem) -> FittedState:
        times, candidates, errors, pilot_width = self._errors(problem)
        chosen = candidates[errors.argmin(axis=0)]
        knots = np.linspace(times[0], times[-1], BANDWIDTH_KNOTS)
        width = max(SMOOTHING_PILOTS * pilot_width, 2 * (times[1] - times[0]))
        window = Epanechnikov((times[0], times[-1])).density(knots[:, None], width, times)
        smoothed = (window * chosen).sum(axis=1) / window.sum(axis=1)
        bandwidths = np.clip(smoothed, chosen.min(), candidates[-1])
        return FittedState(knots, bandwidths, local_selection(times, candidates, errors))
