"""Several fitted hazards, side by side."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hazardry._fit import saved
from hazardry._fit.comparison import Comparison, ProportionalityTest
from hazardry._fit.result import Result
from hazardry._fitter import KernelHazardFitter, result_of
from hazardry._inference.incidence import Competing
from hazardry._report import plots
from hazardry._report.at_risk import MOST_GROUPS_COUNTED
from hazardry._report.tables import contrast_frame
from hazardry._util.attributes import restore_attributes, with_attributes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def group_label(key: Any) -> str:
    return ", ".join(map(str, key)) if isinstance(key, tuple) else str(key)


class HazardGroups(Mapping[Any, KernelHazardFitter]):
    """A read-only mapping from each group to its fitted `KernelHazardFitter`.

    `fit_groups` and `fit_causes` return one. To compare fitters of your own, pass them here,
    with a `name` for what tells them apart. Comparisons take the groups as independent, unless
    they were fitted with clusters in common.
    """

    def __init__(self, fitters: Mapping[Any, KernelHazardFitter], name: str = "group") -> None:
        self._fitters, self.name = dict(fitters), name
        self._competing: Competing | None = None
        if not fitters or not all(isinstance(f, KernelHazardFitter) for f in fitters.values()):
            raise ValueError("fitters must map each group to a fitted KernelHazardFitter")
        units = {result_of(fitter).shown.time_unit for fitter in fitters.values()} - {None}
        if len(units) > 1:
            raise ValueError(f"the fitters have different units of time: {sorted(map(str, units))}")

    def __getitem__(self, group: Any) -> KernelHazardFitter:
        if group not in self._fitters:
            raise KeyError(f"there is no {self.name} {group!r}; there are {list(self)}")
        return self._fitters[group]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._fitters)

    def __len__(self) -> int:
        return len(self._fitters)

    def __repr__(self) -> str:
        return f"HazardGroups\n{self.summary[['subjects', 'events', 'rule', 'bandwidth']]}"

    @property
    def summary(self) -> pd.DataFrame:
        """A row for each group, with the columns of `KernelHazardFitter.summary`."""
        rows = [fitter.summary.to_dict() for fitter in self.values()]
        table = pd.DataFrame(rows, pd.Index(list(self), name=self.name, tupleize_cols=False))
        return table.fillna({"reading": ""})

    def to_frame(
        self, times: Any = None, *, per: float = 1.0, band: bool = False, alpha: float | None = None
    ) -> pd.DataFrame:
        """A long table: the group, then the columns of `KernelHazardFitter.to_frame`."""
        return self._long(
            [f.to_frame(times, per=per, band=band, alpha=alpha) for f in self.values()]
        )

    def periods(
        self, bins: Any = None, *, per: float = 1.0, alpha: float | None = None
    ) -> pd.DataFrame:
        """A long table: the group, then the columns of `KernelHazardFitter.periods`."""
        return self._long([fitter.periods(bins, per=per, alpha=alpha) for fitter in self.values()])

    def plot(
        self, ax: Axes | None = None, *, at_risk_counts: bool | None = None, **options: Any
    ) -> Axes:
        """Draw every group, with a legend and, for up to eight groups, the numbers at risk.

        The options are those of `KernelHazardFitter.plot_hazard`; `color` may be a list.
        """
        if at_risk_counts is None and len(self) <= MOST_GROUPS_COUNTED:
            at_risk_counts, options = True, {"rows_to_show": ["At risk"], **options}
        options["at_risk_counts"] = at_risk_counts
        return plots.plot_hazards(list(map(result_of, self.values())), ax, options, self.name)

    def ratio(
        self,
        group: Any = None,
        reference: Any = None,
        times: Any = None,
        *,
        band: bool = False,
        alpha: float | None = None,
    ) -> pd.DataFrame:
        """The hazard of `group` over that of `reference`: columns time, ratio, lower and upper.

        The reference defaults to the first group, and with two groups `group` to the other one.
        The times default to the range that both timelines cover. For default fits the ratio is
        smoothed by itself, so it is steadier than the ratio of the two curves.
        """
        return self._contrast("ratio", group, reference, times, band, alpha, 1.0)

    def difference(
        self,
        group: Any = None,
        reference: Any = None,
        times: Any = None,
        *,
        band: bool = False,
        alpha: float | None = None,
        per: float = 1.0,
    ) -> pd.DataFrame:
        """As `ratio`, for the hazard of `group` less that of `reference`, times `per`."""
        return self._contrast("difference", group, reference, times, band, alpha, per)

    def test_proportionality(self, group: Any = None, reference: Any = None) -> ProportionalityTest:
        """Test that the ratio of two groups' hazards is the same at all times.

        It is a score test for a trend or a bend in the ratio, and does not depend on the smoothing.

        Parameters
        ----------
        group, reference
            As for `ratio`.

        Returns
        -------
        ProportionalityTest
            Its `p_value`, and a `statistic` on the scale of χ² with one degree of freedom.
        """
        first, second = self._pair(group, reference)
        return Comparison(first.model, second.model, self._competing is None).test()

    def trends(self, alpha: float | None = None) -> pd.DataFrame:
        """A long table: the group, then the columns of `KernelHazardFitter.trends`."""
        return self._long([fitter.trends(alpha) for fitter in self.values()])

    def plot_ratio(
        self,
        group: Any = None,
        reference: Any = None,
        ax: Axes | None = None,
        *,
        band: bool = False,
        ci_alpha: float = 0.2,
        **options: Any,
    ) -> Axes:
        """Draw `ratio` on a log axis. Other options go to matplotlib."""
        first, second = self._pair(group, reference)
        label, unit = f"{first.shown.label} / {second.shown.label}", first.shown.time_unit
        options = {"logy": True, "ci_alpha": ci_alpha, **options}
        frame = self.ratio(group, reference, band=band)
        return plots.plot_curves([frame], [label], ax, (unit, "Hazard ratio", None), options, 1.0)

    def plot_difference(
        self,
        group: Any = None,
        reference: Any = None,
        ax: Axes | None = None,
        *,
        band: bool = False,
        per: float = 1.0,
        ci_alpha: float = 0.2,
        **options: Any,
    ) -> Axes:
        """Draw `difference`. Other options go to matplotlib."""
        first, second = self._pair(group, reference)
        frame, unit = self.difference(group, reference, band=band, per=per), first.shown.time_unit
        ylabel = plots.rate_label("Hazard difference", per, unit)
        label, options["ci_alpha"] = f"{first.shown.label} − {second.shown.label}", ci_alpha
        return plots.plot_curves([frame], [label], ax, (unit, ylabel, None), options, 0.0)

    def cumulative_incidence(
        self, times: Any = None, *, alpha: float | None = None
    ) -> pd.DataFrame:
        """The probability of each cause by each time, for the result of `fit_causes`.

        It is Aalen and Johansen's estimate, with the limits that R's survfit gives.

        Parameters
        ----------
        times
            By default the start, and each time at which an event of any cause happened.
        alpha
            One minus the confidence level. By default that of the fit.

        Returns
        -------
        DataFrame
            The cause, then time, incidence, lower and upper. They are NaN after follow-up ends.
        """
        return self._long(self._incidences(times, alpha))

    def plot_cumulative_incidence(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw `cumulative_incidence` as steps, with its limits."""
        shown = [result_of(fitter).shown for fitter in self.values()]
        words = shown[0].time_unit, "Cumulative incidence", self.name
        options = {"drawstyle": "steps-post", **options}
        frames = self._incidences(None, None)
        return plots.plot_curves(frames, [each.label for each in shown], ax, words, options)

    def __getstate__(self) -> dict[str, Any]:
        state = saved.save_groups(self._fitters, self.name, self._competing)
        return with_attributes(state, self, HazardGroups, ("_fitters", "name", "_competing"))

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._fitters, self.name, self._competing = saved.open_groups(state)
        restore_attributes(self, state)

    def _incidences(self, times: Any, alpha: float | None) -> list[pd.DataFrame]:
        if self._competing is None:
            raise ValueError(
                "cumulative incidence needs the competing causes of one sample, as fit_causes "
                "gives them. If this is such a result that release 0.1 saved, fit it again."
            )
        shown = result_of(next(iter(self.values()))).shown
        at, alpha = None if times is None else shown.read_times(times), shown.read_alpha(alpha)
        return [pd.DataFrame(self._competing.incidence(i + 1, at, alpha)) for i in range(len(self))]

    def _long(self, frames: list[pd.DataFrame]) -> pd.DataFrame:
        table = pd.concat(frames, ignore_index=True)
        groups = [group for group, frame in zip(self, frames, strict=True) for _ in frame.index]
        table.insert(0, "group" if self.name in table else self.name, pd.Series(groups))
        return table

    def _pair(self, group: Any, reference: Any) -> tuple[Result, Result]:
        if any(isinstance(key, list | np.ndarray | pd.Series) for key in (group, reference)):
            raise ValueError("the first two arguments name groups; give times as times=")
        others = [key for key in self if key not in (group, reference)]
        if reference is None and others:
            reference = others.pop(0)
        if group is None and len(others) == 1:
            group = others[0]
        if group is None or reference is None or group == reference:
            raise ValueError(f"name two different groups to compare, from {list(self)}")
        return result_of(self[group]), result_of(self[reference])

    def _contrast(
        self,
        kind: str,
        group: Any,
        reference: Any,
        times: Any,
        band: bool,
        alpha: float | None,
        per: float,
    ) -> pd.DataFrame:
        first, second = self._pair(group, reference)
        return contrast_frame(first, second, self._competing is None, kind, times, band, alpha, per)


def as_causes(groups: HazardGroups, competing: Competing) -> HazardGroups:
    """The groups, marked as the competing causes of these rows."""
    groups._competing = competing
    return groups


def competing_of(groups: HazardGroups) -> Competing | None:
    return groups._competing
