"""Several fitted hazards, side by side."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hazardry._fit import saved
from hazardry._fit.comparison import compare, shared_times
from hazardry._fit.result import Result
from hazardry._fitter import KernelHazardFitter, result_of
from hazardry._inference import contrasts
from hazardry._report import plots
from hazardry._util.checks import positive

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def group_label(key: Any) -> str:
    return ", ".join(map(str, key)) if isinstance(key, tuple) else str(key)


class HazardGroups(Mapping[Any, KernelHazardFitter]):
    """A read-only mapping from each group to its fitted `KernelHazardFitter`.

    `fit_groups` and `fit_causes` return one. To compare fitters of your own, pass them here,
    with a `name` for what tells them apart. Comparisons take the groups as independent.
    """

    def __init__(self, fitters: Mapping[Any, KernelHazardFitter], name: str = "group") -> None:
        self._fitters, self.name = dict(fitters), name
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
        if at_risk_counts is None:
            at_risk_counts = len(self) <= plots.MOST_ROWS_AT_RISK
        style = {name: options.pop(name) for name in vars(plots.HazardStyle()) if name in options}
        chosen = plots.HazardStyle(**style, at_risk_counts=at_risk_counts)
        return plots.plot_hazards(
            list(map(result_of, self.values())), ax, chosen, options, self.name
        )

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
        The times default to the range that both timelines cover. If no horizontal line fits
        inside the simultaneous `band`, the hazards are not proportional.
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
        labels = (
            f"{first.shown.label} / {second.shown.label}",
            "Hazard ratio",
            first.shown.time_unit,
        )
        frame = self.ratio(group, reference, band=band)
        return plots.plot_contrast(frame, ax, labels, 1.0, ci_alpha, {"logy": True, **options})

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
        labels = f"{first.shown.label} − {second.shown.label}", ylabel, unit
        return plots.plot_contrast(frame, ax, labels, 0.0, ci_alpha, options)

    def __getstate__(self) -> dict[str, Any]:
        return saved.save_groups(self._fitters, self.name)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._fitters, self.name = saved.open_groups(state)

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
        models = first.model, second.model
        times = shared_times(*models) if times is None else first.shown.read_times(times)
        contrast = getattr(contrasts, kind)
        columns = compare(contrast, models, times, first.shown.read_alpha(alpha), band)
        scaled = (positive("per", per) * column for column in columns)
        table = pd.DataFrame(
            {"time": times, **dict(zip((kind, "lower", "upper"), scaled, strict=True))}
        )
        table.columns.name = (
            f"{first.shown.label} {'/' if kind == 'ratio' else '−'} {second.shown.label}"
        )
        return table
