"""A fitted hazard, in arrays: what the fitter, the array functions and R all stand on."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hazardry._cells import typical_times
from hazardry._checks import one_of, positive
from hazardry._diagnostics import check_fixed_bandwidth, warn_about_data
from hazardry._estimators.nelson_aalen import unit_variance
from hazardry._intervals import Curve, simultaneous_z
from hazardry._method import Method
from hazardry._problem import Problem
from hazardry._risk import RiskTable
from hazardry._rounding import CONVENTIONS, Rounding, find_rounding
from hazardry._spreading import spread
from hazardry._types import Array, Mask
from hazardry._work import Work
from hazardry.bandwidth._base import Choice, Fixed

TIMELINE_POINTS = 301
# If half the events fall in this share of the range, the default timeline is geometric.
SKEWED = 0.02
# Points for the length of the curve, in kernel widths, that a band has to cover.
LENGTH_POINTS = 200


@dataclass(frozen=True, eq=False)
class Model:
    method: Method
    problem: Problem
    choice: Choice

    @classmethod
    def fit(
        cls,
        table: RiskTable,
        method: Method,
        timeline: Array | None,
        work: Work,
        rounding: str = "auto",
        resolution: float | None = None,
    ) -> Model:
        one_of("rounding", rounding, CONVENTIONS)
        if resolution is not None:
            resolution = positive("resolution", resolution)
            if rounding == "none":
                raise ValueError("resolution is the step of rounded times, but rounding='none'")
        found = find_rounding(table, rounding, resolution)
        asked = rounding != "auto" or resolution is not None or method.rule.name == "auto"
        if timeline is None:
            timeline = _default_timeline(table, method.kernel.support)
        intervals = table if found is None else spread(table, found)
        problem = Problem(
            table, intervals, method.kernel, method.estimator, found, asked, timeline, work
        )
        warn_about_data(problem)
        if isinstance(method.rule, Fixed):
            check_fixed_bandwidth(problem, method.rule.value)
        if table.total_events > 0 or isinstance(method.rule, Fixed):
            return cls(method, problem, method.rule._select(problem))
        span = table.end - table.start
        widest = float(problem.kernel.bandwidth_for(table.start + span / 2, span / 2))
        return cls(method, problem, Choice.constant(widest))

    def bandwidth_at(self, times: Array) -> Array:
        if self.problem.table.total_events == 0:
            return np.full(len(times), self.choice.fitted["bandwidth"][0])
        return self.method.rule._bandwidth_at(self.choice, self.problem, times)

    def curve_at(self, times: Array, bandwidths: Array | None = None) -> Curve:
        if bandwidths is None:
            bandwidths = self.bandwidth_at(times)
        if self.problem.table.total_events == 0:
            nothing = np.zeros(len(times))
            # No local limit can be tighter than all of the exposure allows.
            unit = np.maximum(unit_variance(self.problem, times, bandwidths), 1 / self._exposure)
            curve = Curve.plain(nothing, nothing, unit)
        else:
            curve = self.method.rule._estimate(self.choice, self.problem, times, bandwidths)
        known = self._known(times)
        return curve if known.all() else curve.only(known)

    @property
    def _exposure(self) -> float:
        table = self.problem.table
        return float(table.at_risk @ table.widths)

    def _known(self, times: Array) -> Mask:
        """Where there is an estimate. The paper's estimators follow their formula everywhere."""
        low, high = self.method.kernel.support
        known = (times >= low) & (times <= high)
        if self.method.estimator == "local-likelihood" or self.method.rule.name == "auto":
            known &= self.problem.table.at_risk_at(times) > 0
        return known

    @cached_property
    def bandwidths(self) -> Array:
        return self.bandwidth_at(self.problem.timeline)

    @cached_property
    def curve(self) -> Curve:
        return self.curve_at(self.problem.timeline, self.bandwidths)

    def band_z(self, alpha: float, times: Array) -> float:
        """The number of standard deviations that makes limits simultaneous over the times."""
        times = times[self._known(times)]
        if not len(times):
            return simultaneous_z(alpha, 0.0, 1)
        low, high = times.min(), times.max()
        even = np.linspace(np.sqrt(low), np.sqrt(high), LENGTH_POINTS) ** 2
        knots = np.clip(self.choice.fitted.get("time", even), low, high)
        edges = np.union1d(even, knots)
        middles = (edges[1:] + edges[:-1]) / 2
        spreads = self.problem.kernel._spread(middles, self.bandwidth_at(middles))
        # The standardised estimate turns through one radian in √2 kernel standard deviations.
        with np.errstate(divide="ignore"):
            length = float((np.diff(edges) / spreads).sum() / np.sqrt(2))
        return simultaneous_z(alpha, length, len(times))

    def to_state(self) -> dict[str, Any]:
        problem = self.problem
        return {
            "method": self.method.to_state(),
            "table": problem.table.to_state(),
            "rounding": None if problem.rounding is None else dict(vars(problem.rounding)),
            "intervals": None if problem.rounding is None else problem.intervals.to_state(),
            "centred": problem.centred,
            "timeline": problem.timeline,
            "fitted": self.choice.fitted,
            "selection": self.choice.selection,
        }

    @classmethod
    def from_state(cls, state: dict[str, Any], work: Work) -> Model:
        method, table = Method.from_state(state["method"]), RiskTable(**state["table"])
        rounding = None if state["rounding"] is None else Rounding(**state["rounding"])
        intervals = table if rounding is None else RiskTable(**state["intervals"])
        problem = Problem(
            table,
            intervals,
            method.kernel,
            method.estimator,
            rounding,
            state["centred"],
            state["timeline"],
            work,
        )
        return cls(method, problem, Choice(state["fitted"], state["selection"]))


def _default_timeline(table: RiskTable, support: tuple[float, float]) -> Array:
    low, high = np.clip(table.well_observed, *support)
    if not low < high:
        low, high = np.clip([table.start, table.end], *support)
    if not low < high:
        raise ValueError(f"the kernel's interval {support} holds none of the data")
    if table.total_events > 0:
        decile, median = typical_times(table)
        if low < decile and median - low < SKEWED * (high - low):
            after = np.geomspace((decile - low) / 10, high - low, TIMELINE_POINTS - 1)
            return np.minimum(low + np.append(0.0, after), high)
    return np.linspace(low, high, TIMELINE_POINTS)
