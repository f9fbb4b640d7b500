"""Competing causes by group, and with covariates."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any, NamedTuple

import pandas as pd

from hazardry._fitting.competing import Competing
from hazardry._fitting.model import Result
from hazardry._groups import HazardGroups
from hazardry._methods.models import ModelNumbers
from hazardry._numbers.targets import Sample
from hazardry._regression import HazardRegressionFitter
from hazardry._report.tables import long_by
from hazardry._saved.hazard import FORMAT_VERSION, version_of
from hazardry._util.attributes import restore_attributes, with_attributes
from hazardry._util.messages import group_label, one_warning_each
from hazardry._util.work import Work


class CausesByGroup(HazardGroups):
    """The hazard of each competing cause in each group, as `fit_causes` gives it with `by`.

    It is a `HazardGroups` whose keys are pairs of a cause and a group. A cause alone gives that
    cause's groups. `ratio` and `difference` compare two groups for every cause, and also take two
    pairs.

    Parameters
    ----------
    causes
        A mapping from each group to the result of `fit_causes` on its rows.
    by
        What tells the groups apart.

    Examples
    --------
    >>> import numpy as np
    >>> from hazardry import fit_causes
    >>> rng, arm = np.random.default_rng(0), np.repeat([1, 2], 4000)
    >>> data = {"arm": arm, "years": rng.exponential(1 / arm), "cause": rng.integers(1, 3, 8000)}
    >>> causes = fit_causes(data, "years", "cause", by="arm", censored=None)
    >>> causes[1].ratio(times=[0.5])["ratio"].round().item()
    2.0
    """

    def __init__(self, causes: Mapping[Any, HazardGroups], by: str = "group") -> None:
        self._causes = dict(causes)
        self.by = by
        first = next(iter(causes.values()))
        self._cause_name = first.name
        self._codes = list(first)
        fitters = {(cause, group): x[cause] for cause in first for group, x in causes.items()}
        super().__init__(fitters, f"{first.name}, {by}")

    def __getitem__(self, key: Any) -> Any:
        if key in self._codes:
            return HazardGroups({group: x[key] for group, x in self._causes.items()}, self.by)
        return super().__getitem__(key)

    def __getstate__(self) -> dict[str, Any]:
        state = {"format_version": FORMAT_VERSION, "causes": self._causes, "by": self.by}
        own = "_fitters", "name", "_competing", "_causes", "by", "_cause_name", "_codes"
        return with_attributes(state, self, HazardGroups, own)

    def __setstate__(self, state: dict[str, Any]) -> None:
        version_of(state)
        CausesByGroup.__init__(self, state["causes"], state["by"])
        restore_attributes(self, state)

    @one_warning_each()
    def _incidences(self, times: Any, alpha: float | None) -> list[pd.DataFrame]:
        by_group = [x._incidences(times, alpha) for x in self._causes.values()]
        return [frames[i] for i in range(len(self._codes)) for frames in by_group]

    def _samples(self) -> tuple[list[Any] | None, dict[Any, Sample]]:
        return self._codes, {group: x._samples()[1][None] for group, x in self._causes.items()}

    @property
    def _groups_name(self) -> str:
        return self.by

    def _long(self, frames: list[pd.DataFrame]) -> pd.DataFrame:
        count = len(self._causes)
        parts = [
            self[x]._long(frames[i * count : (i + 1) * count]) for i, x in enumerate(self._codes)
        ]
        return long_by(self._cause_name, self._codes, parts, "cause")

    def _pair(self, group: Any, reference: Any) -> tuple[Result, Result]:
        if not self._are_pairs(group, reference):
            example = self._codes[0]
            raise ValueError(
                f"choose the cause first, as in causes[{example!r}], or name two of {list(self)}"
            )
        return super()._pair(group, reference)

    @one_warning_each()
    def _contrast(self, kind: str, group: Any, reference: Any, *options: Any) -> pd.DataFrame:
        if self._are_pairs(group, reference):
            return super()._contrast(kind, group, reference, *options)
        parts = [self[x]._contrast(kind, group, reference, *options) for x in self._codes]
        return long_by(self._cause_name, self._codes, parts, "cause")

    def _alike(self, group: Any, reference: Any) -> bool:
        return bool(group[0] == reference[0])

    def _are_pairs(self, *keys: Any) -> bool:
        return all(isinstance(key, tuple) and key in self._fitters for key in keys)


class Place(NamedTuple):
    """A curve's sample from 0 up and its cause there from 1 up, and the names of both."""

    sample: int
    cause: int
    group: str | None
    state: str


def competing_of(groups: HazardGroups) -> tuple[list[Competing], list[Place]]:
    """The rows of each sample of competing causes, and each curve's place among them."""
    causes, samples = groups._samples()
    names = [None if key is None else group_label(key) for key in samples]
    rows = [sample.competing for sample in samples.values() if sample.competing is not None]
    pairs = product(enumerate(causes or (), start=1), enumerate(names))
    return rows, [Place(i, k, group, str(cause)) for (k, cause), (i, group) in pairs]


class CauseRegressions(ModelNumbers, Mapping[Any, HazardRegressionFitter]):
    """A regression for each competing cause, as `fit_causes` gives it with a `formula`.

    It is a read-only mapping from each cause to its `HazardRegressionFitter`.

    Parameters
    ----------
    models
        A mapping from each cause to its fitted model.
    name
        The heading of the column of causes in tables.

    Examples
    --------
    >>> import numpy as np
    >>> from hazardry import fit_causes
    >>> rng, dose = np.random.default_rng(0), np.repeat([0, 1], 4000)
    >>> data = {"dose": dose, "t": rng.exponential(0.5**dose), "cause": rng.integers(1, 3, 8000)}
    >>> models = fit_causes(data, "t", "cause", formula="dose", censored=None)
    >>> models.summary["exp(coef)"].round().to_dict()
    {(1, 'dose'): 2.0, (2, 'dose'): 2.0}
    """

    def __init__(self, models: Mapping[Any, HazardRegressionFitter], name: str = "cause") -> None:
        self._models = dict(models)
        self.name = name

    def __getitem__(self, cause: Any) -> HazardRegressionFitter:
        if cause not in self._models:
            raise KeyError(f"there is no {self.name} {cause!r}; there are {list(self)}")
        return self._models[cause]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._models)

    def __len__(self) -> int:
        return len(self._models)

    def __repr__(self) -> str:
        return f"CauseRegressions\n{self.summary[['exp(coef)', 'p', 'p varying']]}"

    @property
    def summary(self) -> pd.DataFrame:
        """The models' summaries, with a row for each cause and term."""
        return pd.concat({cause: x.summary for cause, x in self.items()}, names=[self.name])

    def hazard_ratios(
        self, times: Any = None, *, band: bool = False, alpha: float | None = None
    ) -> pd.DataFrame:
        """Give every cause's hazard ratios over time, in one long table.

        Parameters
        ----------
        times, band, alpha
            These are as in `HazardRegressionFitter.hazard_ratios`.

        Returns
        -------
        pandas.DataFrame
            The cause, and then the columns covariate, time, ratio, lower and upper.

        Examples
        --------
        >>> import numpy as np
        >>> from hazardry import fit_causes
        >>> rng, dose = np.random.default_rng(0), np.repeat([0, 1], 4000)
        >>> data = {"dose": dose, "t": rng.exponential(0.5**dose)}
        >>> data["cause"] = rng.integers(1, 3, 8000)
        >>> models = fit_causes(data, "t", "cause", formula="dose", censored=None)
        >>> models.hazard_ratios([0.5])["ratio"].round().tolist()
        [2.0, 2.0]
        """
        frames = [x.hazard_ratios(times, band=band, alpha=alpha) for x in self.values()]
        return long_by(self.name, list(self), frames, "cause")

    def features(self) -> pd.DataFrame:
        """List the jumps, peaks, cycles and spikes in every cause's model.

        Returns
        -------
        pandas.DataFrame
            The cause, and then the columns of `HazardRegressionFitter.features`.

        Examples
        --------
        >>> import numpy as np
        >>> from hazardry import fit_causes
        >>> rng, dose = np.random.default_rng(0), np.repeat([0, 1], 4000)
        >>> data = {"dose": dose, "t": rng.exponential(0.5**dose)}
        >>> data["cause"] = rng.integers(1, 3, 8000)
        >>> len(fit_causes(data, "t", "cause", formula="dose", censored=None).features())
        0
        """
        return long_by(self.name, list(self), [x.features() for x in self.values()], "cause")

    @one_warning_each()
    def to_frame(
        self, X: Any, times: Any = None, *, per: float = 1.0, alpha: float | None = None
    ) -> pd.DataFrame:
        """Give every cause's hazard for someone with each row's covariates, in one long table.

        Parameters
        ----------
        X, times, per, alpha
            These are as in `HazardRegressionFitter.to_frame`.

        Returns
        -------
        pandas.DataFrame
            The cause, and then the columns row, time, hazard, lower and upper.

        Examples
        --------
        >>> import numpy as np
        >>> from hazardry import fit_causes
        >>> rng, dose = np.random.default_rng(0), np.repeat([0, 1], 4000)
        >>> data = {"dose": dose, "t": rng.exponential(0.5**dose)}
        >>> data["cause"] = rng.integers(1, 3, 8000)
        >>> models = fit_causes(data, "t", "cause", formula="dose", censored=None)
        >>> models.to_frame({"dose": [1]}, [0.5])["hazard"].round().tolist()
        [1.0, 1.0]
        """
        frames = [x.to_frame(X, times, per=per, alpha=alpha) for x in self.values()]
        return long_by(self.name, list(self), frames, "cause")

    def _regressions(self) -> tuple[list[Any] | None, list[Any]]:
        return list(self), [model._parts for model in self.values()]

    @property
    def _work(self) -> Work:
        return next(iter(self.values()))._work

    def __getstate__(self) -> dict[str, Any]:
        state = {"format_version": FORMAT_VERSION, "models": self._models, "name": self.name}
        return with_attributes(state, self, CauseRegressions, ("_models", "name"))

    def __setstate__(self, state: dict[str, Any]) -> None:
        version_of(state)
        self._models = state["models"]
        self.name = state["name"]
        restore_attributes(self, state)
