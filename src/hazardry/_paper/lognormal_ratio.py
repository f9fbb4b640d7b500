"""The lognormal ratio estimator: a smoothed density over its own survival function."""

import numpy as np
import scipy

from hazardry._paper.base import FittedState
from hazardry._paper.curve import Curve
from hazardry._paper.nelson_aalen import SumEstimator, unit_variance
from hazardry._paper.problem import Problem
from hazardry._util.arrays import Array
from hazardry._util.messages import setting
from hazardry._util.work import pieces
from hazardry.kernels import Kernel, Lognormal
from hazardry.kernels._sums import PYTHON_COST, Smoother


class LognormalRatio(SumEstimator):
    name = "ratio"
    rules = ("fixed",)

    def check_kernel(self, kernel: Kernel) -> None:
        if type(kernel) is not Lognormal:
            raise ValueError(
                f"{setting('estimator', 'ratio')} is defined for {setting('kernel', 'lognormal')} "
                f"only; got {kernel.name!r}"
            )

    def curve(self, state: FittedState, problem: Problem, times: Array, bandwidths: Array) -> Curve:
        """Σ p·f(t) / (Σ p·S(t) + mass left at the end), over the Kaplan–Meier jumps p.

        f and S are the lognormal density and survival function with log-mean log s and log-sd b.
        """
        b = state.smallest
        s, increments, increment_variance = problem.points.increments()
        chances = problem.points.chances(increments)
        survival = problem.points.survival[np.append(True, problem.points.events > 0)]
        if np.any(survival[1:-1] == 0) and problem.table.entered is not None:
            raise ValueError(
                f"{setting('estimator', 'ratio')} needs the Kaplan–Meier curve, which falls to 0 "
                f"at time {s[np.argmax(survival[1:] == 0)]:g} before later subjects enter. Use "
                "another estimator, or start later."
            )
        mass_left = survival[-1]
        before = survival[:-1][s > 0]
        jumps = before * chances[s > 0]
        jump_variance = before**2 * increment_variance[s > 0]
        nodes = Smoother(problem.kernel, s[s > 0], jumps, jump_variance, problem.work).compressed(b)
        log_s = np.log(nodes.s)
        started = np.flatnonzero(times > 0) if len(log_s) else np.empty(0, dtype=np.intp)

        def run(piece: slice) -> Array:
            t = times[started[piece], None]
            z = (log_s - np.log(t)) / b
            log_survival = scipy.special.log_ndtr(z)
            # Beyond the last event both sums underflow, but their ratio does not.
            shift = 0.0 if mass_left > 0 else log_survival[:, -1:]
            density = np.exp(-0.5 * z**2 - shift) / (t * b * np.sqrt(2 * np.pi))
            remaining = (np.exp(log_survival - shift) * nodes.w).sum(axis=1) + mass_left
            share = density / remaining[:, None]
            return np.stack([(share * nodes.w).sum(axis=1), (share**2 * nodes.v).sum(axis=1)])

        result = np.zeros((2, len(times)))
        parts = pieces(len(started), 2 * PYTHON_COST * len(log_s))
        result[:, started] = np.maximum(np.hstack(problem.work.map(run, parts, "ratio")), 0.0)
        return Curve(result[0], result[1], unit_variance(problem, times, bandwidths))
