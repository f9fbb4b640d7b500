"""The numbers of one sample, of groups and of competing causes."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hazardry._fitting.model import Presentation, Result
from hazardry._methods.parametric import ParametricModels
from hazardry._numbers.parametric.comparison import compare
from hazardry._numbers.targets import Sample
from hazardry._report import estimates
from hazardry._report.estimate_plots import plot_table
from hazardry._report.estimates import Request

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class SampleNumbers:
    def estimate(
        self,
        quantity: str,
        at: Any = None,
        *,
        given: Any = None,
        smooth: bool = True,
        alpha: float | None = None,
    ) -> pd.DataFrame:
        """Give a number to report, such as five-year survival or the median, with its limits.

        What follow-up cannot show is NaN, with a warning that says what can be asked.

        Parameters
        ----------
        quantity
            "hazard", "cumulative_hazard" or "survival" give that curve. "restricted_mean" is the
            expected time free of the event up to `at`. "average_hazard" is the chance of the event
            by then, over the restricted mean. "quantile" is the time by which a share `at` have had
            the event, or inf if follow-up never shows it. "incidence" is the chance of each cause.

            With competing causes, survival, restricted means and quantiles are those of being free
            of all of them, and the rest are given for each.

            With a background they are net: as if the disease were the only cause of death. But
            "incidence" gives the crude chances of death from the "disease" and from "other" causes.
        at
            The times, counted from time 0, or for quantiles the shares. By default they are the
            timeline, the times of the steps, or the quartiles.
        given
            A time. The result is then for those who are still free of the event at that time, and
            the restricted mean counts from it.
        smooth
            False reads the step estimate instead: Kaplan and Meier's, Nelson and Aalen's, Aalen and
            Johansen's, Turnbull's or Pohar Perme's. For a life table it takes each interval's raw
            rate.
        alpha
            One minus the confidence level. By default it is that of the fit.

        Returns
        -------
        pandas.DataFrame
            The columns cause and group where they apply, and then at, estimate, lower and upper.

        References
        ----------
        Brookmeyer, R. and Crowley, J. (1982). A confidence interval for the median survival time.
        Biometrics 38, 29–41.

        Uno, H. and Horiguchi, M. (2023). Ratio and difference of average hazard with survival
        weight: new measures to quantify survival benefit of new therapy. Statistics in Medicine 42,
        936–952.

        Examples
        --------
        >>> from hazardry import KernelHazardFitter
        >>> from hazardry.simulation import simulate
        >>> fitter = KernelHazardFitter().fit_frame(simulate(0.5, 5000, seed=0), "duration")
        >>> fitter.estimate("survival", [1, 2]).round(1)
            at  estimate  lower  upper
        0  1.0       0.6    0.6    0.6
        1  2.0       0.4    0.4    0.4
        >>> fitter.estimate("quantile", 0.5, given=2)["estimate"].round(1).item()
        3.4
        """
        return self._estimate(self._request(quantity, at, given, alpha), smooth)

    def plot_estimate(
        self,
        quantity: str,
        at: Any = None,
        ax: Axes | None = None,
        *,
        given: Any = None,
        smooth: bool = True,
        alpha: float | None = None,
        **options: Any,
    ) -> Axes:
        """Draw `estimate` with its limits.

        Parameters
        ----------
        quantity, at, given, smooth, alpha
            These are as in `estimate`.
        ax
            The matplotlib Axes to draw on. By default it is the current one.
        **options
            The options of `KernelHazardFitter.plot_hazard` for the figure and the line, and
            `ci_show` and `ci_alpha`.

        Returns
        -------
        matplotlib.axes.Axes
            The Axes that were drawn on.

        Examples
        --------
        >>> from hazardry import KernelHazardFitter
        >>> from hazardry.simulation import simulate
        >>> fitter = KernelHazardFitter().fit_frame(simulate(0.5, 5000, seed=0), "duration")
        >>> fitter.plot_estimate("survival").get_ylabel()
        'Survival'
        """
        request = self._request(quantity, at, given, alpha, options)
        return self._plot(self._estimate(request, smooth), request, ax, options, smooth)

    def compare_parametric(self, models: Any = None) -> ParametricModels:
        """Fit the standard parametric models to the same records, to see which of them fit.

        Each group is fitted by itself. No starting values are needed, and the unit of time does not
        matter.

        Parameters
        ----------
        models
            A list of any of "exponential", "weibull", "gompertz", "lognormal", "loglogistic",
            "gamma" and "generalized_gamma". By default it is all seven. It may also hold fitted
            parametric models of lifelines, and frozen distributions of SciPy. Those are judged as
            they are, and must be in the same unit of time. A dict gives the models your own names.

        Returns
        -------
        ParametricModels
            It has a `summary`, a `plot` over the smooth hazard, and an `estimate` for each model.

        References
        ----------
        Peña, E. A. (1998). Smooth goodness-of-fit tests for composite hypothesis in hazard based
        models. Annals of Statistics 26, 1935–1971.

        Examples
        --------
        >>> from hazardry import KernelHazardFitter
        >>> from hazardry.simulation import simulate
        >>> wear = simulate(lambda t: 2 * t, 2000, seed=0)  # Weibull's law, with the shape 2
        >>> models = KernelHazardFitter().fit(wear["duration"]).compare_parametric()
        >>> models.summary.query("p_value > 0.05").index.tolist()
        ['weibull', 'generalized_gamma']
        """
        name = getattr(self, "name", "")
        return ParametricModels(compare(self._results(), name, models), name)

    def _results(self) -> dict[Any, Result]:
        """Each curve's. None is the key of the only one."""
        raise NotImplementedError

    def _samples(self) -> tuple[list[Any] | None, dict[Any, Sample]]:
        """The causes if there are any, and each group's sample. None is the key of the only one."""
        raise NotImplementedError

    @property
    def _shown(self) -> Presentation:
        raise NotImplementedError

    @property
    def _groups_name(self) -> str:
        return getattr(self, "name", "")

    def _request(
        self, quantity: Any, at: Any, given: Any, alpha: float | None, drawn: Any = None
    ) -> Request:
        """For a plot, `drawn` has its options."""
        shown = self._shown
        request = Request.of(quantity, at, given, shown.read_alpha(alpha), shown.time_unit, drawn)
        return request.about(self._samples()[1].values())

    def _estimate(self, request: Request, smooth: bool) -> pd.DataFrame:
        causes, samples = self._samples()
        targets, causes = estimates.targets_of(request, samples, causes, smooth)
        return estimates.of_samples(request, targets, causes, self._groups_name)

    def _plot(
        self,
        table: pd.DataFrame,
        request: Request,
        ax: Axes | None,
        options: dict[str, Any],
        smooth: bool,
        scale: str | None = None,
    ) -> Axes:
        records = next(iter(self._samples()[1].values())).curves[0].records
        title = getattr(self, "name", None) if "cause" in table else self._groups_name or None
        steps = not smooth and not records.is_life_table
        return plot_table(table, request, ax, options, self._shown.time_unit, title, scale, steps)


class GroupNumbers(SampleNumbers):
    def contrast(
        self,
        quantity: str,
        at: Any = None,
        *,
        scale: str = "difference",
        group: Any = None,
        reference: Any = None,
        given: Any = None,
        smooth: bool = True,
        alpha: float | None = None,
    ) -> pd.DataFrame:
        """Compare groups by a number of `estimate`, such as the months gained within five years.

        The contrast of "hazard" is that of `difference` or `ratio`.

        Parameters
        ----------
        quantity, at, given, smooth, alpha
            These are as in `estimate`.
        scale
            "difference" gives the group's number less the reference's, and "ratio" the one over
            the other.
        group
            The group of interest. By default each of those that are not the reference.
        reference
            The group that it is compared with. By default it is the first.

        Returns
        -------
        pandas.DataFrame
            The column cause where it applies, and then group, at, estimate, lower, upper and
            p_value. Each p-value tests by itself that the two groups have the same number.

        Examples
        --------
        >>> import numpy as np
        >>> from hazardry import fit_groups
        >>> arm = np.repeat([1, 2], 2000)  # the hazard is 1 in arm 1, and 2 in arm 2
        >>> data = {"arm": arm, "time": np.random.default_rng(0).exponential(1 / arm)}
        >>> groups = fit_groups(data, "time", by="arm")
        >>> groups.contrast("restricted_mean", 1)["estimate"].round(1).item()
        -0.2
        """
        request = self._request(quantity, at, given, alpha)
        return self._contrasts(request, scale, group, reference, smooth)

    def plot_contrast(
        self,
        quantity: str,
        at: Any = None,
        ax: Axes | None = None,
        *,
        scale: str = "difference",
        group: Any = None,
        reference: Any = None,
        given: Any = None,
        smooth: bool = True,
        alpha: float | None = None,
        **options: Any,
    ) -> Axes:
        """Draw `contrast` with its limits.

        Parameters
        ----------
        quantity, at, scale, group, reference, given, smooth, alpha
            These are as in `contrast`.
        ax
            The matplotlib Axes to draw on. By default it is the current one.
        **options
            The options of `KernelHazardFitter.plot_hazard` for the figure and the line, and
            `ci_show` and `ci_alpha`.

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
        >>> groups.plot_contrast("survival", scale="ratio").get_yscale()
        'log'
        """
        request = self._request(quantity, at, given, alpha, options)
        table = self._contrasts(request, scale, group, reference, smooth)
        return self._plot(table, request, ax, options, smooth, scale)

    def _contrasts(
        self, request: Request, scale: str, group: Any, reference: Any, smooth: bool
    ) -> pd.DataFrame:
        causes, samples = self._samples()
        if len(samples) < 2:
            raise ValueError(
                "a contrast needs two groups; with competing causes, fit them with by="
            )
        for key in (group, reference):
            if key is not None and (
                isinstance(key, list | np.ndarray | pd.Series) or key not in samples
            ):
                raise ValueError(
                    f"group and reference must each be one of {list(samples)}; got {key!r}"
                )
        if reference is None:
            reference = next(key for key in samples if key != group)
        if group == reference:
            raise ValueError(f"name two different groups to compare, from {list(samples)}")
        arms = {key: x for key, x in samples.items() if group is None or key in (group, reference)}
        targets, causes = estimates.targets_of(request, arms, causes, smooth)
        return estimates.contrasts(request, targets, reference, scale, causes)
