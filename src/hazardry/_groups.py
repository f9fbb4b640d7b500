"""Several fitted hazards, side by side."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hazardry._fitter import KernelHazardFitter, result_of
from hazardry._fitting.competing import Competing
from hazardry._fitting.model import Presentation, Result
from hazardry._methods.samples import GroupNumbers
from hazardry._numbers.ratios.comparison import ProportionalityTest
from hazardry._numbers.step_curves import cumulative_incidence
from hazardry._numbers.targets import Sample
from hazardry._report import plots
from hazardry._report.at_risk import MOST_GROUPS_COUNTED
from hazardry._report.style import OPACITY
from hazardry._report.tables import contrast_frame, log_times, long_by
from hazardry._saved import hazard as saved
from hazardry._saved.earlier import compare
from hazardry._util.arrays import Array
from hazardry._util.attributes import restore_attributes, with_attributes
from hazardry._util.messages import one_warning_each

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class HazardGroups(GroupNumbers, Mapping[Any, KernelHazardFitter]):
    """Several fitted hazards, with methods that compare them.

    `fit_groups` and `fit_causes` return one. It is a read-only mapping from each group to its
    `KernelHazardFitter`. Comparisons take the groups as independent, unless they were fitted with
    clusters in common.

    Parameters
    ----------
    fitters
        A mapping from each group to a fitter of your own, which has been fitted.
    name
        What tells the groups apart. It heads their column in tables, and the legend in plots.

    Examples
    --------
    >>> from hazardry import HazardGroups, KernelHazardFitter
    >>> from hazardry.simulation import simulate
    >>> old = KernelHazardFitter(label="old").fit(simulate(2, 2000, seed=0)["duration"])
    >>> new = KernelHazardFitter(label="new").fit(simulate(1, 2000, seed=1)["duration"])
    >>> designs = HazardGroups({"old": old, "new": new}, "design")
    >>> designs.ratio("new", "old", [0.5])["ratio"].round(1).item()
    0.5
    """

    def __init__(self, fitters: Mapping[Any, KernelHazardFitter], name: str = "group") -> None:
        self._fitters = dict(fitters)
        self.name = name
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
        """A DataFrame with a row for each group, and the facts of `KernelHazardFitter.summary`."""
        rows = [fitter.summary.to_dict() for fitter in self.values()]
        table = pd.DataFrame(rows, pd.Index(list(self), name=self.name, tupleize_cols=False))
        return table.fillna({"reading": ""})

    @one_warning_each()
    def to_frame(
        self, times: Any = None, *, per: float = 1.0, band: bool = False, alpha: float | None = None
    ) -> pd.DataFrame:
        """Give every group's hazard and limits in one long table.

        Parameters
        ----------
        times
            The times to report. By default each group has its own timeline.
        per
            A factor for the rates. With 1000 they are events per 1,000 units of person-time.
        band
            Whether the limits should hold at all of the times at once, and not just pointwise.
        alpha
            One minus the confidence level. By default it is that of the fit.

        Returns
        -------
        pandas.DataFrame
            The group, and then the columns of `KernelHazardFitter.to_frame`.

        Examples
        --------
        >>> import numpy as np
        >>> from hazardry import fit_groups
        >>> arm = np.repeat([1, 2], 2000)  # the hazard is 1 in arm 1, and 2 in arm 2
        >>> data = {"arm": arm, "time": np.random.default_rng(0).exponential(1 / arm)}
        >>> groups = fit_groups(data, "time", by="arm")
        >>> groups.to_frame([0.5])[["arm", "hazard"]].round()
           arm  hazard
        0    1     1.0
        1    2     2.0
        """
        frames = [x.to_frame(times, per=per, band=band, alpha=alpha) for x in self.values()]
        return self._long(frames)

    @one_warning_each()
    def periods(
        self, bins: Any = None, *, per: float = 1.0, alpha: float | None = None
    ) -> pd.DataFrame:
        """Give every group's fitted life table in one long table.

        Parameters
        ----------
        bins, per, alpha
            These are as in `KernelHazardFitter.periods`. Give edges as `bins` to get the same
            periods in every group.

        Returns
        -------
        pandas.DataFrame
            The group, and then the columns of `KernelHazardFitter.periods`.

        Examples
        --------
        >>> import numpy as np
        >>> from hazardry import fit_groups
        >>> arm = np.repeat([1, 2], 2000)  # the hazard is 1 in arm 1, and 2 in arm 2
        >>> data = {"arm": arm, "time": np.random.default_rng(0).exponential(1 / arm)}
        >>> groups = fit_groups(data, "time", by="arm")
        >>> groups.periods([0, 1])["probability"].round(1).tolist()
        [0.6, 0.9]
        """
        return self._long([fitter.periods(bins, per=per, alpha=alpha) for fitter in self.values()])

    def plot(
        self, ax: Axes | None = None, *, at_risk_counts: bool | None = None, **options: Any
    ) -> Axes:
        """Draw every group's hazard, with a legend and the numbers at risk.

        Parameters
        ----------
        ax
            The matplotlib Axes to draw on. By default it is the current one.
        at_risk_counts
            Whether to write a table of counts under the axis. By default the numbers at risk are
            shown for up to eight groups. True adds the numbers censored and with the event, for up
            to four.
        **options
            Any option of `KernelHazardFitter.plot_hazard`. `color` may be a list.

        Returns
        -------
        matplotlib.axes.Axes
            The Axes that were drawn on.

        Examples
        --------
        >>> import numpy as np
        >>> from hazardry import fit_groups
        >>> arm = np.repeat([1, 2], 2000)  # the hazard is 1 in arm 1, and 2 in arm 2
        >>> data = {"arm": arm, "time": np.random.default_rng(0).exponential(1 / arm)}
        >>> groups = fit_groups(data, "time", by="arm")
        >>> groups.plot(color=["grey", "red"]).get_legend().get_title().get_text()
        'arm'
        """
        if at_risk_counts is None and len(self) <= MOST_GROUPS_COUNTED:
            at_risk_counts = True
            options = {"rows_to_show": ["At risk"], **options}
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
        """Give the hazard of one group over that of another, over time.

        For default fits it is that of a regression on the group, so any shared shape cancels.
        It is steadier than the ratio of the two curves, and need not equal it. Competing causes,
        life tables whose intervals do not line up, fits with a background, and other estimators get
        the ratio of their curves.

        Parameters
        ----------
        group
            The group of interest. With two groups it is by default the one that is not the
            reference.
        reference
            The group that it is compared with. By default it is the first.
        times
            The times to report. By default they span the range that both timelines cover.
        band
            Whether the limits should hold at all of the times at once, and not just pointwise.
        alpha
            One minus the confidence level. By default it is that of the fit.

        Returns
        -------
        pandas.DataFrame
            A row for each time, with the columns time, ratio, lower and upper.

        Examples
        --------
        >>> import numpy as np
        >>> from hazardry import fit_groups
        >>> arm = np.repeat([1, 2], 2000)  # the hazard is 1 in arm 1, and 2 in arm 2
        >>> data = {"arm": arm, "time": np.random.default_rng(0).exponential(1 / arm)}
        >>> groups = fit_groups(data, "time", by="arm")
        >>> groups.ratio(2, reference=1, times=[0.2, 1])["ratio"].round().tolist()
        [2.0, 2.0]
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
        """Give the hazard of one group less that of another, over time.

        It agrees with `ratio`: its limits leave out 0 where those of the ratio leave out 1. Where
        events are few, it can therefore differ from the gap between the two curves, even in sign.

        Parameters
        ----------
        group
            The group of interest. With two groups it is by default the one that is not the
            reference.
        reference
            The group that it is compared with. By default it is the first.
        times
            The times to report. By default they span the range that both timelines cover.
        band
            Whether the limits should hold at all of the times at once, and not just pointwise.
        alpha
            One minus the confidence level. By default it is that of the fit.
        per
            A factor for the rates. With 1000 they are events per 1,000 units of person-time.

        Returns
        -------
        pandas.DataFrame
            A row for each time, with the columns time, difference, lower and upper.

        Examples
        --------
        >>> import numpy as np
        >>> from hazardry import fit_groups
        >>> arm = np.repeat([1, 2], 2000)  # the hazard is 1 in arm 1, and 2 in arm 2
        >>> data = {"arm": arm, "time": np.random.default_rng(0).exponential(1 / arm)}
        >>> groups = fit_groups(data, "time", by="arm")
        >>> groups.difference(times=[0.5])["difference"].round().item()
        1.0
        """
        return self._contrast("difference", group, reference, times, band, alpha, per)

    def test_proportionality(self, group: Any = None, reference: Any = None) -> ProportionalityTest:
        """Test that the ratio of two groups' hazards is the same at all times.

        It is a score test for a trend or a bend in the ratio. For life tables whose intervals do
        not line up, for two interval-censored causes, and with a background, it compares the ratio
        in three stretches of time instead. That test is conservative.

        Parameters
        ----------
        group
            The group of interest. With two groups it is by default the one that is not the
            reference.
        reference
            The group that it is compared with. By default it is the first.

        Returns
        -------
        ProportionalityTest
            Its `p_value` is small if the hazards are not proportional. Its `statistic` is on the
            scale of χ² with one degree of freedom.

        References
        ----------
        Grambsch, P. M. and Therneau, T. M. (1994). Proportional hazards tests and diagnostics based
        on weighted residuals. Biometrika 81, 515–526.

        Examples
        --------
        >>> import numpy as np
        >>> from hazardry import fit_groups
        >>> arm = np.repeat([1, 2], 2000)  # the hazard is 1 in arm 1, and 2 in arm 2
        >>> data = {"arm": arm, "time": np.random.default_rng(0).exponential(1 / arm)}
        >>> groups = fit_groups(data, "time", by="arm")
        >>> groups.test_proportionality().p_value > 0.05
        True
        """
        first, second = self._pair(group, reference)
        return compare(first.model, second.model, self._alike(group, reference)).test()

    @one_warning_each()
    def trends(self, alpha: float | None = None) -> pd.DataFrame:
        """Find the stretches that hold a significant rise or fall of each group's hazard.

        Parameters
        ----------
        alpha
            The error rate for each group's rows. By default it is that of the fit.

        Returns
        -------
        pandas.DataFrame
            The group, and then the columns of `KernelHazardFitter.trends`.

        References
        ----------
        Dümbgen, L. and Spokoiny, V. G. (2001). Multiscale testing of qualitative hypotheses. Annals
        of Statistics 29, 124–152.

        Examples
        --------
        >>> import numpy as np
        >>> from hazardry import fit_groups
        >>> arm = np.repeat([1, 2], 2000)  # the hazard is 1 in arm 1, and 2 in arm 2
        >>> data = {"arm": arm, "time": np.random.default_rng(0).exponential(1 / arm)}
        >>> groups = fit_groups(data, "time", by="arm")
        >>> groups.trends().empty  # both hazards are constant
        True
        """
        return self._long([fitter.trends(alpha) for fitter in self.values()])

    def features(self) -> pd.DataFrame:
        """List the jumps, peaks, cycles and spikes in each group's hazard.

        Returns
        -------
        pandas.DataFrame
            The group, and then the columns of `KernelHazardFitter.features`.

        Examples
        --------
        >>> import pandas as pd
        >>> from hazardry import fit_groups
        >>> from hazardry.simulation import simulate
        >>> steady = simulate(0.2, 3000, horizon=10, seed=0)
        >>> sudden = simulate(lambda t: 0.1 + 0.2 * (t > 3), 3000, horizon=10, seed=0)
        >>> data = pd.concat([steady.assign(arm="steady"), sudden.assign(arm="sudden")])
        >>> fit_groups(data, "duration", "event", by="arm").features()[["arm", "kind"]]
              arm  kind
        0  sudden  jump
        """
        return self._long([fitter.features() for fitter in self.values()])

    def plot_ratio(
        self,
        group: Any = None,
        reference: Any = None,
        ax: Axes | None = None,
        *,
        band: bool = False,
        ci_alpha: float = OPACITY,
        **options: Any,
    ) -> Axes:
        """Draw `ratio` with its limits, on a log axis.

        Parameters
        ----------
        group
            The group of interest. With two groups it is by default the one that is not the
            reference.
        reference
            The group that it is compared with. By default it is the first.
        ax
            The matplotlib Axes to draw on. By default it is the current one.
        band
            Whether the limits should hold at all of the times at once, and not just pointwise.
        ci_alpha
            The opacity of the shaded limits, from 0 to 1.
        **options
            The options of `KernelHazardFitter.plot_hazard` for the figure and the line.

        Returns
        -------
        matplotlib.axes.Axes
            The Axes that were drawn on.

        Examples
        --------
        >>> import numpy as np
        >>> from hazardry import fit_groups
        >>> arm = np.repeat([1, 2], 2000)  # the hazard is 1 in arm 1, and 2 in arm 2
        >>> data = {"arm": arm, "time": np.random.default_rng(0).exponential(1 / arm)}
        >>> groups = fit_groups(data, "time", by="arm")
        >>> groups.plot_ratio().get_ylabel()
        'Hazard ratio'
        """
        first, second = self._pair(group, reference)
        label = f"{first.shown.label} / {second.shown.label}"
        unit = first.shown.time_unit
        options = {"logy": True, "ci_alpha": ci_alpha, **options}
        times = _times_to_draw(first, second, options)
        frame = self.ratio(group, reference, times=times, band=band)
        return plots.plot_curves([frame], [label], ax, (unit, "Hazard ratio", None), options, 1.0)

    def plot_difference(
        self,
        group: Any = None,
        reference: Any = None,
        ax: Axes | None = None,
        *,
        band: bool = False,
        per: float = 1.0,
        ci_alpha: float = OPACITY,
        **options: Any,
    ) -> Axes:
        """Draw `difference` with its limits.

        Parameters
        ----------
        group
            The group of interest. With two groups it is by default the one that is not the
            reference.
        reference
            The group that it is compared with. By default it is the first.
        ax
            The matplotlib Axes to draw on. By default it is the current one.
        band
            Whether the limits should hold at all of the times at once, and not just pointwise.
        per
            A factor for the rates. With 1000 they are events per 1,000 units of person-time.
        ci_alpha
            The opacity of the shaded limits, from 0 to 1.
        **options
            The options of `KernelHazardFitter.plot_hazard` for the figure and the line.

        Returns
        -------
        matplotlib.axes.Axes
            The Axes that were drawn on.

        Examples
        --------
        >>> import numpy as np
        >>> from hazardry import fit_groups
        >>> arm = np.repeat([1, 2], 2000)  # the hazard is 1 in arm 1, and 2 in arm 2
        >>> data = {"arm": arm, "time": np.random.default_rng(0).exponential(1 / arm)}
        >>> groups = fit_groups(data, "time", by="arm")
        >>> groups.plot_difference().get_ylabel()
        'Hazard difference'
        """
        first, second = self._pair(group, reference)
        times = _times_to_draw(first, second, options)
        frame = self.difference(group, reference, times=times, band=band, per=per)
        unit = first.shown.time_unit
        ylabel = plots.rate_label("Hazard difference", per, unit)
        label = f"{first.shown.label} − {second.shown.label}"
        options["ci_alpha"] = ci_alpha
        return plots.plot_curves([frame], [label], ax, (unit, ylabel, None), options, 0.0)

    def cumulative_incidence(
        self, times: Any = None, *, alpha: float | None = None
    ) -> pd.DataFrame:
        """Give the probability of each competing cause by each time.

        This is for the result of `fit_causes`. It is Aalen and Johansen's estimate, with the limits
        that R's survfit gives. If the events lie in intervals that overlap, it comes from the
        causes' smooth hazards instead.

        Parameters
        ----------
        times
            The times to report. By default they are the start, and each time at which an event of
            any cause happened.
        alpha
            One minus the confidence level. By default it is that of the fit.

        Returns
        -------
        pandas.DataFrame
            The cause, and then the columns time, incidence, lower and upper. They are NaN after
            follow-up ends.

        References
        ----------
        Aalen, O. O. and Johansen, S. (1978). An empirical transition matrix for non-homogeneous
        Markov chains based on censored observations. Scandinavian Journal of Statistics 5, 141–150.

        Examples
        --------
        >>> import numpy as np
        >>> from hazardry import fit_causes
        >>> rng = np.random.default_rng(0)
        >>> data = {"years": rng.exponential(5, 4000), "cause": 1 + rng.binomial(1, 0.3, 4000)}
        >>> causes = fit_causes(data, "years", "cause", censored=None)
        >>> causes.cumulative_incidence([20])["incidence"].round(1).tolist()
        [0.7, 0.3]
        """
        return self._long(self._incidences(times, alpha))

    def plot_cumulative_incidence(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw `cumulative_incidence` as steps, with its limits.

        Parameters
        ----------
        ax
            The matplotlib Axes to draw on. By default it is the current one.
        **options
            The options of `KernelHazardFitter.plot_hazard` for the figure and the line.

        Returns
        -------
        matplotlib.axes.Axes
            The Axes that were drawn on.

        Examples
        --------
        >>> import numpy as np
        >>> from hazardry import fit_causes
        >>> rng = np.random.default_rng(0)
        >>> data = {"years": rng.exponential(5, 4000), "cause": 1 + rng.binomial(1, 0.3, 4000)}
        >>> causes = fit_causes(data, "years", "cause", censored=None)
        >>> causes.plot_cumulative_incidence().get_ylabel()
        'Cumulative incidence'
        """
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

    @one_warning_each()
    def _incidences(self, times: Any, alpha: float | None) -> list[pd.DataFrame]:
        if any(result.model.has_background for result in self._results().values()):
            raise ValueError("for the crude chances of death, use estimate('incidence')")
        if self._competing is None:
            raise ValueError(
                "cumulative incidence needs competing causes, as fit_causes gives them, with by= "
                "for groups. If this is such a result that release 0.1 saved, fit it again."
            )
        shown = self._shown
        at = None if times is None else shown.read_times(times)
        alpha = shown.read_alpha(alpha)
        return list(map(pd.DataFrame, cumulative_incidence(self._samples()[1][None], at, alpha)))

    def _results(self) -> dict[Any, Result]:
        return {key: result_of(fitter) for key, fitter in self.items()}

    def _samples(self) -> tuple[list[Any] | None, dict[Any, Sample]]:
        models = [result_of(fitter).model for fitter in self.values()]
        if self._competing is None:
            return None, {key: Sample([model]) for key, model in zip(self, models, strict=True)}
        return list(self), {None: Sample(models, self._competing, range(1, len(self) + 1))}

    @property
    def _shown(self) -> Presentation:
        return result_of(next(iter(self.values()))).shown

    def _long(self, frames: list[pd.DataFrame]) -> pd.DataFrame:
        return long_by(self.name, list(self), frames, "group")

    def _pair(self, group: Any, reference: Any) -> tuple[Result, Result]:
        if any(isinstance(key, list | np.ndarray | pd.Series) for key in (group, reference)):
            raise ValueError("the first two arguments name groups; give times as times=")
        others = [key for key in self if key not in (group, reference)]
        if reference is None and others:
            reference = others.pop(0)
        if group is None and len(others) == 1:
            group = others[0]
        if group is None or reference is None or group == reference:
            raise ValueError(
                f"name two different groups to compare, as group= and reference=, from {list(self)}"
            )
        return result_of(self[group]), result_of(self[reference])

    def _contrast(self, kind: str, group: Any, reference: Any, *options: Any) -> pd.DataFrame:
        first, second = self._pair(group, reference)
        return contrast_frame(first, second, self._alike(group, reference), kind, *options)

    def _alike(self, group: Any, reference: Any) -> bool:
        """Groups may share the shape of their hazard, but different causes do not."""
        return self._competing is None


def _times_to_draw(first: Result, second: Result, options: dict[str, Any]) -> Array | None:
    """None stands for the usual ones."""
    if not options.get("logx"):
        return None
    return log_times([first, second], compare(first.model, second.model, False).times)


def as_causes(groups: HazardGroups, competing: Competing) -> HazardGroups:
    """The groups, marked as the competing causes of these rows."""
    groups._competing = competing
    return groups
