"""What a fit is asked to do, and doing it. Every way of fitting goes through here."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hazardry._engine.effects.fitting import Design, RegressionData, with_exact_events
from hazardry._engine.effects.other_causes import (
    best_constants,
    censored_where_expected,
    only_others_are_coarse,
)
from hazardry._engine.hazard.estimator import AdaptiveLikelihood
from hazardry._fitting.background import (
    review_method,
    warn_about_background,
    warn_about_shared_excess,
)
from hazardry._fitting.diagnostics import (
    warn_about_clusters,
    warn_about_data,
    warn_about_episodes,
    warn_about_unseen_events,
    with_design_effects,
)
from hazardry._fitting.method import estimator_for_bounds, for_intervals, resolve_method
from hazardry._fitting.model import Model, Presentation, Result
from hazardry._input.background import Background
from hazardry._input.columns import unit_name
from hazardry._input.repeats import goes_on_after_events, review_states
from hazardry._input.risk_table import RiskTable
from hazardry._input.rounding import RecordingOptions
from hazardry._input.rows import Rows
from hazardry._input.sources import READ_OPTIONS
from hazardry._input.timeline import default_timeline, read_timeline
from hazardry._likelihood.brackets import Brackets
from hazardry._likelihood.clusters import ClusteredRows
from hazardry._likelihood.excess import Mortality
from hazardry._likelihood.interval_regression import IntervalRegression
from hazardry._likelihood.interval_rows import RowRisks
from hazardry._likelihood.records import Records, RelativeRisk
from hazardry._likelihood.spreading import spread
from hazardry._paper.base import FittedState, Method
from hazardry._paper.problem import Problem
from hazardry._paper.settings import Settings
from hazardry._recording.guessing import Reader
from hazardry._recording.reading import Reading, read_times
from hazardry._util.arrays import Array
from hazardry._util.checks import USUAL_ALPHA, error_rate, one_of
from hazardry._util.messages import setting, warn
from hazardry._util.work import Work, thread_count

DEFAULT_LABEL = "hazard_estimate"
# The options of one fit that `Options.specify` takes, apart from label and alpha.
FIT_OPTIONS = ("timeline", "ci_labels", "time_unit", *vars(RecordingOptions()))


def check_option_names(options: Iterable[str], others: Iterable[str]) -> None:
    valid = dict.fromkeys([*others, *READ_OPTIONS, *FIT_OPTIONS])
    for name in options:
        one_of("an option", name, valid)


def picked(options: dict[str, Any], names: Iterable[str]) -> dict[str, Any]:
    return {name: options[name] for name in names if name in options}


@dataclass(frozen=True)
class Options:
    """The arguments of `KernelHazardFitter`, as they were given."""

    kernel: Any = "gamma"
    bandwidth: Any = "auto"
    estimator: str | None = None
    alpha: float = USUAL_ALPHA
    label: Any = None
    n_jobs: int | None = None
    progress: bool = False

    @property
    def work(self) -> Work:
        return Work(thread_count(self.n_jobs), bool(self.progress))

    def for_bounds(self) -> Options:
        """The options as they apply to interval-censored rows."""
        return replace(self, estimator=estimator_for_bounds(self.bandwidth, self.estimator))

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
        method = resolve_method(self.kernel, self.bandwidth, self.estimator)
        shown = Presentation(label, alpha, ci_labels, unit_name(time_unit), timeline is not None)
        timeline = read_timeline(timeline, time_unit)
        return Specification(method, shown, timeline, RecordingOptions(**recording), self.work)


@dataclass(frozen=True)
class Specification:
    """Checked options: all that a fit needs but the data."""

    method: Method
    shown: Presentation
    timeline: Array | None
    recording: RecordingOptions
    work: Work
    risk: RelativeRisk | None = None
    row_risks: RowRisks | None = None
    sole_event: bool = True
    repeats: bool = False
    is_transition: bool = False

    def for_rows(self, rows: Rows) -> Specification:
        """The same, knowing whether the rows' event has rivals, and whether it ends follow-up."""
        if self.is_transition:  # its graph has told it
            return self
        repeats = goes_on_after_events(rows.of_all_causes)
        if repeats:
            review_states(rows)
        rivals = rows.several_codes or rows.other_cause is not None
        return replace(self, sole_event=not (repeats or rivals), repeats=repeats)

    def read(
        self, rows: Rows, labels: Iterable[Any] = (), table: RiskTable | None = None
    ) -> Reading:
        """How the times of a whole data set were recorded. Its warnings are yet to be given."""
        reader = Reader(
            options=self.recording,
            usual_censoring=self.method.estimator.usual_censoring,
            time_unit=self.shown.time_unit,
            finds_peaks=self._is_adaptive,
            warns=self._reads_intervals,
            threads=self.work.threads,
        )
        return read_times(rows, reader, labels, table)

    def fit_rows(self, rows: Rows, reading: Reading | None = None) -> Result:
        """Turn the rows into records, and fit those. Part of a data set comes with its `reading`.

        With `risk` this is a regression's baseline, and the regression has given the warnings.
        """
        if self.sole_event and self.risk is None:
            known = self.for_rows(rows)
            if not known.sole_event:
                return known.fit_rows(rows, reading)
        table = rows.table(self.work.threads)
        if rows.background is not None and self.risk is None:
            review_method(self.method)
            warn_about_background(rows)
        if rows.exposure is not None:
            if rows.cluster is not None:
                raise ValueError("cluster does not apply to a life table without covariates")
            return self.fit_with_background(Records(table, table, stated=self.recording), rows)
        if reading is None:
            reading = self.read(rows, table=table)
            reading.warn()
        if self.risk is None:
            warn_about_unseen_events(rows, reading)
        if rows.has_intervals:
            if self.risk is None:
                rows.review_exact_weights(table)
            return self._fit_intervals(rows, table, reading)

        recording = reading.recording
        # For the paper's rules, equal weights are a way to set the size of the sample.
        equal = rows.weights is not None and np.ptp(rows.weights) == 0
        sized = equal and not self.method.estimator.follows_records
        if recording is None and self.risk is None and not sized:
            rows.review_exact_weights(table)
        if self.risk is None:
            warn_about_episodes(rows)
        records = Records.of_rows(rows, table, recording)
        members = ClusteredRows.of(rows, recording, table.weight_scale)
        records = replace(records, stated=self.recording, clustered_rows=members)
        return self.fit_with_background(records, rows)

    def fit_with_background(self, records: Records, rows: Rows) -> Result:
        """The fit to the records of these rows, in excess of any background that they have."""
        deaths = Mortality.of(rows, records.table, records.intervals, records.recording)
        if deaths is not None and self.risk is None:
            warn_about_shared_excess(rows, deaths)
        return self.fit(replace(records, mortality=deaths))

    def fit(self, records: Records) -> Result:
        """Run the estimator on the records, and give its warnings."""
        kernel = self.method.kernel
        estimator = self.method.estimator
        table = records.table
        records = replace(records, sole_event=self.sole_event, repeats=self.repeats)
        timeline = self.timeline
        if timeline is None:
            low, high = kernel.support
            timeline = default_timeline(table, (low, min(high, records.last_seen)))
        problem = Problem(
            records=records,
            given_kernel=kernel,
            reads_intervals=self._reads_intervals,
            timeline=timeline,
            work=self.work,
            settings=Settings(),
            risk=self.risk,
            row_risks=self.row_risks,
        )
        if self.risk is None:  # a regression has warned of its data as a whole
            warn_about_data(records)
            if (rows := records.clustered_rows) is not None:
                warn_about_clusters(rows.clusters, len(rows.exits))
        if self.recording.spikes == "keep" and not self._is_adaptive:
            raise ValueError(
                f"{setting('spikes', 'keep')} needs the default estimator and bandwidth; the "
                "others smooth over every spike"
            )
        estimator.review(problem)
        if table.total_events > 0 or not estimator.rule.needs_events:
            state = estimator.fit(problem)
        else:
            # Without events no rule can choose, so one kernel spans all of observation.
            half = (table.end - table.start) / 2
            b = problem.kernel.bandwidth_for(table.start + half, half)
            state = FittedState.constant(float(b))
        for doubt in state.warnings:
            warn(doubt)
        state = with_design_effects(state, problem, estimator)
        return Result(Model(self.method, problem, state), self.shown)

    def _fit_intervals(self, rows: Rows, table: RiskTable, reading: Reading) -> Result:
        """Fit rows of which some have events that are known only to lie between two times."""
        no_covariates = Design((), [], np.zeros(0, dtype=bool))
        # The rows with any rounded times in their periods, or None if none is rounded.
        wider = reading.widened(rows)
        scale = table.weight_scale
        fitting = self
        if only_others_are_coarse(rows, wider):
            return self.fit_rows(with_exact_events(rows, no_covariates)[0], reading)
        of_all_causes = Brackets.of((wider or rows).of_all_causes, scale)
        # If all rows share their visits, the brackets are periods like any others.
        visits = of_all_causes.as_schedule() if of_all_causes else None
        if rows.background is not None and self.row_risks is not None:
            visits = None  # in long periods, weights cannot stand in for each row's own two hazards

        # Otherwise, other causes or a background give each row a likelihood of its own, as in a
        # regression without covariates.
        if visits is None and rows.other_cause is not None:
            sample = RegressionData.of_intervals(wider or rows, no_covariates)
            likelihood = sample.likelihood
            assert isinstance(likelihood, IntervalRegression)
            rows = censored_where_expected(sample.rows, *best_constants(likelihood))
            wider = None
            fitting = replace(self, row_risks=RowRisks(likelihood.strata[0]))
            table = rows.table()
        if visits is None and rows.background is not None and self.row_risks is None:
            likelihood = RegressionData.of_intervals(wider or rows, no_covariates).likelihood
            assert isinstance(likelihood, IntervalRegression)
            fitting = replace(self, row_risks=RowRisks(likelihood.strata[0]))

        brackets = Brackets.of(rows, scale) or Brackets.of(wider or rows, scale)
        intervals = table if visits is None else spread(table, visits)
        rows = wider or rows
        if visits is None and rows.background is not None:
            rows = replace(rows, background=Background(rows.background.mean_rates(rows.bounds)))
        records = Records(
            table=table,
            intervals=intervals,
            recording=visits,
            stated=RecordingOptions(spikes=self.recording.spikes),
            brackets=brackets,
            widened=None if wider is None else Brackets.of(wider, scale),
            clustered_rows=ClusteredRows.of(rows, visits, scale),
        )
        fitting = replace(fitting, method=for_intervals(self.method, records))
        return fitting.fit_with_background(records, rows)

    @property
    def _is_adaptive(self) -> bool:
        estimator = self.method.estimator
        return estimator.name == AdaptiveLikelihood.name and estimator.rule.needs_events

    @property
    def _reads_intervals(self) -> bool:
        return self.recording.stated or self.method.estimator.follows_records
