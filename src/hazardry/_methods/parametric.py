"""What `compare_parametric` returns."""

from __future__ import annotations

from typing import Any

import pandas as pd

from hazardry._numbers.parametric.comparison import Compared
from hazardry._report import parametric as report
from hazardry._saved.parametric import open_comparison, save_comparison


class ParametricModels:
    """Parametric models of the same records as a smooth hazard, as `compare_parametric` gives them.

    Examples
    --------
    >>> from hazardry import KernelHazardFitter
    >>> from hazardry.simulation import simulate
    >>> wear = simulate(lambda t: 2 * t, 2000, seed=0)  # Weibull's law, with the shape 2
    >>> models = KernelHazardFitter().fit(wear["duration"]).compare_parametric()
    >>> round(models.summary.loc["weibull", "parameters"]["shape"], 1)
    2.0
    """

    def __init__(self, _samples: dict[Any, Compared], _name: str) -> None:
        self._samples = _samples
        self._name = _name

    @property
    def summary(self) -> pd.DataFrame:
        """A row for each model, or for each group and model.

        It has the parameters as a dict, and the columns log_likelihood, aic, bic, p_value,
        converged and note. The lowest AIC or BIC is best, but they only rank the models. A small
        p-value says that a flexible hazard fits better, so that the model does not fit at all.
        """
        table = report.by_group(self._samples, self._name, report.summary)
        return table.set_index([x for x in ("group", "model") if x in table])

    @property
    def parameters(self) -> pd.DataFrame:
        """A row for each model's parameters, with the columns estimate, lower and upper."""
        return report.by_group(self._samples, self._name, report.parameters)

    def estimate(
        self, quantity: str, at: Any = None, *, given: Any = None, alpha: float | None = None
    ) -> pd.DataFrame:
        """Give each model's survival, restricted mean or other number, also beyond follow-up.

        The limits take the model to be true. Beyond follow-up, the differences between the models
        that fit are the better guide to how little is known.

        Parameters
        ----------
        quantity
            Any quantity of `KernelHazardFitter.estimate`, or "mean". That takes no `at`, and is inf
            if survival falls too slowly, or never to 0.
        at, given, alpha
            These are as in `KernelHazardFitter.estimate`.

        Returns
        -------
        pandas.DataFrame
            The column group if there are any, and then model, at, estimate, lower, upper and
            extrapolated, which is true beyond follow-up.

        Examples
        --------
        >>> from hazardry import KernelHazardFitter
        >>> from hazardry.simulation import simulate
        >>> data = simulate(0.5, 5000, horizon=1, seed=0)
        >>> fitter = KernelHazardFitter().fit(data["duration"], data["event"])
        >>> fitter.compare_parametric("exponential").estimate("mean")["estimate"].round().item()
        2.0
        """
        return report.by_group(
            self._samples, self._name, lambda x: report.estimates(x, quantity, at, given, alpha)
        )

    def plot(self, until: Any = None, ax: Any = None, *, per: float = 1.0, **options: Any) -> Any:
        """Draw the models' hazards over the smooth one and its limits, with a panel for each group.

        Parameters
        ----------
        until
            The last time to draw. What lies beyond follow-up is marked as extrapolation.
        ax
            The matplotlib Axes to draw on, or an array with one for each group. By default there is
            a new figure, with the legend beside it.
        per
            A factor for the rates. With 1000 they are events per 1,000 units of person-time.
        **options
            The options of `KernelHazardFitter.plot_hazard` for the figure and the smooth line, and
            `ci_show` and `ci_alpha`.

        Returns
        -------
        matplotlib.axes.Axes or numpy.ndarray
            The Axes that were drawn on: an array of them if there are groups.

        Examples
        --------
        >>> from hazardry import KernelHazardFitter
        >>> from hazardry.simulation import simulate
        >>> fitter = KernelHazardFitter().fit_frame(simulate(0.5, 500, seed=0), "duration")
        >>> float(fitter.compare_parametric().plot(until=30).get_xlim()[1])
        30.0
        """
        return report.plot(self._samples, self._name, until, ax, per, options)

    def __repr__(self) -> str:
        table = self.summary.drop(columns=["parameters", "converged"])
        table = table if table["note"].ne("").any() else table.drop(columns="note")
        return f"ParametricModels\n{table.round(3).to_string()}"

    def __getstate__(self) -> dict[str, Any]:
        return save_comparison(self._samples, self._name)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._samples, self._name = open_comparison(state)
