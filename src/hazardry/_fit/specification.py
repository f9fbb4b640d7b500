"""What a fit is asked to do, and doing it. Every way of fitting goes through here."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from hazardry._data.columns import unit_name
from hazardry._data.records import Records
from hazardry._data.risk import RiskTable
from hazardry._data.rounding import RecordingOptions
from hazardry._data.rows import Rows
from hazardry._data.timeline import default_timeline, read_timeline
from hazardry._estimators.base import Choice
from hazardry._estimators.problem import Problem
from hazardry._estimators.settings import Settings
from hazardry._fit.diagnostics import warn_about_data
from hazardry._fit.method import Method
from hazardry._fit.model import Model
from hazardry._fit.result import Presentation, Result
from hazardry._util.checks import error_rate
from hazardry._util.types import Array
from hazardry._util.work import Work, thread_count

DEFAULT_LABEL = "hazard_estimate"


@dataclass(frozen=True)
class Options:
    """The arguments of `KernelHazardFitter`, as they were given."""

    kernel: Any = "gamma"
    bandwidth: Any = "auto"
    estimator: str | None = None
    alpha: float = 0.05
    label: Any = None
    n_jobs: int | None = None
    progress: bool = False

    @property
    def work(self) -> Work:
        return Work(thread_count(self.n_jobs), bool(self.progress))

    def specify(
        self,
        timeline: Any = None,
        label: Any = None,
        alpha: float | None = None,
        ci_labels: Any = None,
        time_unit: str | None = None,
        **recording: Any,
    ) -> Specification:
        """Check these options together with those of one fit."""
        if ci_labels is not None:
            ci_labels = () if isinstance(ci_labels, str) else tuple(ci_labels)
            if len(ci_labels) != 2 or ci_labels[0] == ci_labels[1]:
                raise ValueError("ci_labels must be two different names: lower, then upper")
        label = next(name for name in (label, self.label, DEFAULT_LABEL) if name is not None)
        alpha = error_rate(self.alpha if alpha is None else alpha)
        return Specification(
            Method.resolve(self.kernel, self.bandwidth, self.estimator),
            Presentation(label, alpha, ci_labels, unit_name(time_unit), timeline is not None),
            read_timeline(timeline, time_unit),
            RecordingOptions(**recording),
            self.work,
        )


@dataclass(frozen=True)
class Specification:
    """Checked options: all that a fit needs but the data."""

    method: Method
    shown: Presentation
    timeline: Array | None
    recording: RecordingOptions
    work: Work

    def fit_rows(self, rows: Rows) -> Result:
        return self.fit(Records.read(rows.table(self.work.threads), self.recording))

    def fit_life_table(self, table: RiskTable) -> Result:
        return self.fit(Records(table, table))

    def fit(self, records: Records) -> Result:
        kernel, estimator, table = self.method.kernel, self.method.estimator, records.table
        timeline = self.timeline
        if timeline is None:
            timeline = default_timeline(table, kernel.support)
        reads_intervals = self.recording.stated or estimator.follows_records
        problem = Problem(records, kernel, reads_intervals, timeline, self.work, Settings())
        warn_about_data(table)
        estimator.review(problem)
        if table.total_events > 0 or not estimator.rule.needs_events:
            choice = estimator.fit(problem)
        else:
            half = (table.end - table.start) / 2
            choice = Choice.constant(float(problem.kernel.bandwidth_for(table.start + half, half)))
        return Result(Model(self.method, problem, choice), self.shown)
