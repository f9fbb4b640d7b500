"""The lifelines-style fitter."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from hazardry import _frames, _plots
from hazardry._checks import error_rate, positive
from hazardry._columns import unit_name
from hazardry._input import read_life_table, read_rows, read_timeline, read_times
from hazardry._intervals import pointwise_z
from hazardry._method import Method, options_from_state
from hazardry._model import Model
from hazardry._options import describe
from hazardry._rates import crude_rates
from hazardry._risk import RiskTable
from hazardry._types import Array
from hazardry._work import Work, thread_count
from hazardry.bandwidth import Selector
from hazardry.bandwidth._registry import RULES
from hazardry.kernels import Kernel
from hazardry.kernels._registry import KERNELS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMAT_VERSION = 1
DEFAULT_LABEL = "hazard_estimate"


def require_known_format(state: dict[str, Any]) -> None:
    if state.get("format_version") != FORMAT_VERSION:
        raise ValueError(
            f"this fit was saved in format {state.get('format_version')}, and this hazardry "
            f"reads format {FORMAT_VERSION}; if that is a later one, upgrade hazardry"
        )


@dataclass(frozen=True)
class Presentation:
    """How one fit's results are named and indexed."""

    label: Any
    alpha: float
    ci_labels: tuple[str, str] | None
    time_unit: str | None
    timeline_given: bool


class KernelHazardFitter:
    """Estimate a hazard rate by kernel smoothing.

    The default fits the log hazard locally by Poisson likelihood, with a bandwidth that adapts
    over time. With any other bandwidth the estimator is Breuil and Kaakaï's:

        hazard(t) = Σ_s κ_{t,b}(s) · d(s) / Y(s)

    Parameters
    ----------
    kernel
        "gamma", "gamma1", "rig", "lognormal", "weibull", "beta", "gaussian", "epanechnikov", or
        a `hazardry.kernels.Kernel`.
    bandwidth
        A positive number, "auto", "gl-global", "gl-local", "paper-global", "paper-local", "cv",
        "knn", "plugin-global", "plugin-local", or a selector from `hazardry.bandwidth`.
    estimator
        "local-likelihood", "nelson-aalen" or "ratio". None is the first with bandwidth="auto",
        and the second otherwise.
    alpha
        One minus the confidence level.
    label
        The name of the results' column, and of the curve in plots.
    n_jobs
        Threads for large jobs: None for every core up to eight, -1 for all. The result is the same.
    progress
        Show a progress bar on standard error for steps that take over half a second.

    Examples
    --------
    >>> import numpy as np
    >>> durations = np.random.default_rng(0).exponential(2.0, 5000)
    >>> fitter = KernelHazardFitter().fit(durations)
    >>> fitter.predict([0, 1, 4]).round(1).tolist()
    [0.5, 0.5, 0.5]
    """

    def __init__(
        self,
        kernel: str | Kernel = "gamma",
        bandwidth: float | str | Selector = "auto",
        estimator: str | None = None,
        alpha: float = 0.05,
        label: str | None = None,
        *,
        n_jobs: int | None = None,
        progress: bool = False,
    ) -> None:
        self.kernel, self.bandwidth, self.estimator = kernel, bandwidth, estimator
        self.alpha, self.label = error_rate(alpha), label
        self.n_jobs, self.progress = n_jobs, progress
        self._fitted: tuple[Model, Presentation] | None = None
        self._method()
        self._work()

    def fit(
        self,
        durations: Any,
        event_observed: Any = None,
        timeline: Any = None,
        entry: Any = None,
        label: str | None = None,
        alpha: float | None = None,
        ci_labels: Sequence[str] | None = None,
        weights: Any = None,
        *,
        event_of_interest: Any = None,
        time_unit: str | None = None,
        weight_type: str = "frequency",
        rounding: str = "auto",
        resolution: float | None = None,
    ) -> Self:
        """Fit to one row a subject, and return the fitter.

        Parameters
        ----------
        durations
            Times of exit, by the event or by censoring.
        event_observed
            1 or True where the event was seen. By default it always was.
        timeline
            Times for the results. By default 301, over the range where enough are at risk.
        entry
            Times of delayed entry. A subject is at risk for entry < t ≤ exit.
        label, alpha
            Take the place of the fitter's, for this fit.
        ci_labels
            Names for the lower and the upper limit's column.
        weights, weight_type
            Counts of identical rows ("frequency"), or survey weights ("sampling").
        event_of_interest
            The code in `event_observed` whose cause-specific hazard is wanted.
        time_unit
            The unit that time spans are converted to, such as "days". It also labels the axes.
        rounding, resolution
            How times were rounded ("up", "down", "nearest" or "none"), and to what step. "auto"
            finds the step, and takes them as rounded up, or down if any is 0.
        """
        shown = self._presentation(label, alpha, ci_labels, time_unit, timeline)
        times = read_timeline(timeline, time_unit)
        rows = read_rows(
            durations,
            event_observed,
            entry,
            weights,
            event_of_interest=event_of_interest,
            time_unit=time_unit,
            weight_type=weight_type,
        )
        return self._fit_table(rows.table(self._work().threads), times, shown, rounding, resolution)

    def fit_life_table(
        self,
        starts: Any,
        ends: Any,
        events: Any,
        exposure: Any,
        timeline: Any = None,
        *,
        label: str | None = None,
        alpha: float | None = None,
        ci_labels: Sequence[str] | None = None,
        time_unit: str | None = None,
    ) -> Self:
        """Fit to intervals of time, each with its events and its person-time of exposure.

        Rows may come in any order, and rows for the same interval are added up. The other
        arguments are those of `fit`.
        """
        shown = self._presentation(label, alpha, ci_labels, time_unit, timeline)
        table = read_life_table(starts, ends, events, exposure, time_unit)
        return self._fit_table(table, read_timeline(timeline, time_unit), shown)

    @property
    def timeline(self) -> Array:
        """The times of the results."""
        return self._model.problem.timeline.copy()

    @cached_property
    def hazard_(self) -> pd.DataFrame:
        """The hazard on the timeline, in a column named by the label."""
        return _frames.on_times(self.timeline, {self._label: self._model.curve.hazard})

    @cached_property
    def confidence_interval_(self) -> pd.DataFrame:
        """Pointwise limits on the timeline: lower, then upper."""
        alpha = self._shown.alpha
        return self._limits_frame(self._model.curve.limits(pointwise_z(alpha)), alpha)

    def confidence_band(self, alpha: float | None = None) -> pd.DataFrame:
        """Limits that hold at all times of the timeline at once, in the same form."""
        alpha = self._shown.alpha if alpha is None else error_rate(alpha)
        z = self._model.band_z(alpha, self.timeline)
        return self._limits_frame(self._model.curve.limits(z, band=True), alpha)

    def hazard_at_times(self, times: Any, label: str | None = None) -> pd.Series:
        """The hazard at any times, in their order, with the smoothing that was fitted."""
        times = read_times("times", times, self._shown.time_unit)
        name = self._label if label is None else label
        return pd.Series(self._model.curve_at(times).hazard, index=times, name=name)

    def predict(self, times: Any) -> pd.Series:
        """The same as `hazard_at_times`."""
        return self.hazard_at_times(times)

    def to_frame(
        self, times: Any = None, *, per: float = 1.0, band: bool = False, alpha: float | None = None
    ) -> pd.DataFrame:
        """Columns time, hazard, lower, upper and bandwidth, on the timeline or at `times`.

        Rates are multiplied by `per`. With `band`, the limits are simultaneous over the times.
        """
        model, per = self._model, positive("per", per)
        alpha = self._shown.alpha if alpha is None else error_rate(alpha)
        if times is None:
            times, bandwidths, curve = self.timeline, model.bandwidths, model.curve
        else:
            times = read_times("times", times, self._shown.time_unit)
            bandwidths = model.bandwidth_at(times)
            curve = model.curve_at(times, bandwidths)
        lower, upper = curve.limits(
            model.band_z(alpha, times) if band else pointwise_z(alpha), band
        )
        rates = {"hazard": per * curve.hazard, "lower": per * lower, "upper": per * upper}
        return pd.DataFrame({"time": times, **rates, "bandwidth": bandwidths})

    def crude_rates(self, bins: Any = None, *, per: float = 1.0) -> pd.DataFrame:
        """Events over exposure, unsmoothed: columns start, end, events, exposure and rate.

        `bins` is a number of equal intervals over the timeline, or their edges. An edge moves
        if it would split the events of one rounded time.
        """
        rates = pd.DataFrame(crude_rates(self._model, bins, self._shown.time_unit))
        return rates.assign(rate=positive("per", per) * rates["events"] / rates["exposure"])

    @cached_property
    def bandwidth_(self) -> pd.Series:
        """The bandwidth at each time of the timeline."""
        return _frames.on_times(self.timeline, {"bandwidth": self._model.bandwidths})["bandwidth"]

    @cached_property
    def selection_(self) -> pd.DataFrame:
        """The candidates and their criterion, smaller being better. Local rules add the time."""
        return _frames.selection(self._model)

    @cached_property
    def event_table(self) -> pd.DataFrame:
        """Exits, events, entries and numbers at risk, as in lifelines."""
        return _frames.event_table(self._model.problem.table)

    @cached_property
    def cumulative_hazard_(self) -> pd.DataFrame:
        """The Nelson–Aalen estimate Σ d/Y, on the timeline if one was given, else at each time."""
        return self._step_function(0)

    @cached_property
    def survival_function_(self) -> pd.DataFrame:
        """The Kaplan–Meier estimate, at the same times as `cumulative_hazard_`."""
        return self._step_function(1)

    @property
    def summary(self) -> pd.Series:
        """Subjects, events, and how the hazard and its limits were estimated."""
        facts = _frames.summary(self._model, self._shown.alpha)
        return pd.Series(facts, name=self._label, dtype=object)

    def print_summary(self) -> None:
        """Print `summary`."""
        print(f"KernelHazardFitter: {self._label}")
        for name, value in self.summary.items():
            print(f"  {name:<10} {_frames.as_text(value)}")

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes:
        """The same as `plot_hazard`."""
        return self.plot_hazard(ax, **options)

    def plot_hazard(
        self,
        ax: Axes | None = None,
        *,
        ci_show: bool = True,
        ci_alpha: float = 0.2,
        band: bool = False,
        per: float = 1.0,
        logy: bool = False,
        crude: Any = False,
        at_risk_counts: bool = False,
        **options: Any,
    ) -> Axes:
        """Draw the hazard with its shaded interval, or with its `band`.

        `per=1000` gives rates per 1,000 units of person-time, `logy` a log axis, `crude` the raw
        rates (True, or the `bins` of `crude_rates`), and `at_risk_counts` the numbers at risk.
        Other options go to matplotlib: those of a line, and figsize, title, xlabel, ylabel, xlim,
        ylim, grid, legend and logx.
        """
        style = _plots.HazardStyle(ci_show, ci_alpha, band, per, logy, crude, at_risk_counts)
        return _plots.plot_hazards([self], ax, style, options)

    def plot_bandwidth(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw the bandwidth over time. Options go to matplotlib, as for `plot_hazard`."""
        return _plots.plot_bandwidth(self, ax, options)

    def __repr__(self) -> str:
        if self._fitted is None:
            return (
                f"KernelHazardFitter(kernel={self.kernel!r}, bandwidth={self.bandwidth!r}, "
                f"estimator={self.estimator!r})"
            )
        facts = "; ".join(f"{name}: {_frames.as_text(x)}" for name, x in self.summary.items())
        return f'<KernelHazardFitter "{self._label}"; {facts}>'

    def __getstate__(self) -> dict[str, Any]:
        """Plain data, apart from a kernel of the user's own. See docs/contributing.md."""
        fit = None
        if self._fitted is not None:
            fit = {"model": self._model.to_state(), "presentation": dict(vars(self._shown))}
        options = {
            "kernel": describe(self.kernel, KERNELS),
            "bandwidth": describe(self.bandwidth, RULES),
            "estimator": self.estimator,
            "alpha": self.alpha,
            "label": self.label,
            "n_jobs": self.n_jobs,
            "progress": self.progress,
        }
        return {"format_version": FORMAT_VERSION, "options": options, "fit": fit}

    def __setstate__(self, state: dict[str, Any]) -> None:
        require_known_format(state)
        options, fit = state["options"], state["fit"]
        KernelHazardFitter.__init__(
            self,
            *options_from_state(options),
            options["alpha"],
            options["label"],
            n_jobs=options["n_jobs"],
            progress=options["progress"],
        )
        if fit is not None:
            model = Model.from_state(fit["model"], self._work())
            self._fitted = model, Presentation(**fit["presentation"])

    @property
    def _model(self) -> Model:
        return self._require_fit()[0]

    @property
    def _shown(self) -> Presentation:
        return self._require_fit()[1]

    @property
    def _label(self) -> Any:  # lifelines' add_at_risk_counts reads this
        return self._shown.label

    def _require_fit(self) -> tuple[Model, Presentation]:
        if self._fitted is None:
            raise AttributeError("this KernelHazardFitter has no results yet; call fit first")
        return self._fitted

    def _method(self) -> Method:
        return Method.resolve(self.kernel, self.bandwidth, self.estimator)

    def _work(self) -> Work:
        return Work(thread_count(self.n_jobs), bool(self.progress))

    def _presentation(
        self, label: Any, alpha: float | None, ci_labels: Any, time_unit: str | None, timeline: Any
    ) -> Presentation:
        if ci_labels is not None:
            ci_labels = () if isinstance(ci_labels, str) else tuple(ci_labels)
            if len(ci_labels) != 2 or ci_labels[0] == ci_labels[1]:
                raise ValueError("ci_labels must be two different names: lower, then upper")
        label = next(name for name in (label, self.label, DEFAULT_LABEL) if name is not None)
        alpha = error_rate(self.alpha if alpha is None else alpha)
        return Presentation(label, alpha, ci_labels, unit_name(time_unit), timeline is not None)

    def _fit_table(
        self,
        table: RiskTable,
        timeline: Array | None,
        shown: Presentation,
        rounding: str = "auto",
        resolution: float | None = None,
    ) -> Self:
        model = Model.fit(table, self._method(), timeline, self._work(), rounding, resolution)
        _ = model.curve  # any error comes now, and leaves the previous fit whole
        for name, attribute in vars(KernelHazardFitter).items():
            if isinstance(attribute, cached_property):
                self.__dict__.pop(name, None)
        self._fitted = model, shown
        return self

    def _limits_frame(self, limits: tuple[Array, Array], alpha: float) -> pd.DataFrame:
        names = self._shown.ci_labels or [
            f"{self._label}_{side}_{1 - alpha:g}" for side in ("lower", "upper")
        ]
        return _frames.on_times(self.timeline, dict(zip(names, limits, strict=True)))

    def _step_function(self, which: int) -> pd.DataFrame:
        times = self.timeline if self._shown.timeline_given else self.event_table.index.to_numpy()
        values = _frames.step_functions(self._model.problem.table, times)[which]
        return _frames.on_times(times, {self._label: values})
