"""Survival times drawn from any hazard."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from hazardry._input.columns import read_amounts, refuse_rows
from hazardry._input.hazard_function import HazardFunction, KnownHazard
from hazardry._util.checks import positive, whole
from hazardry._util.messages import setting

__all__ = ["simulate"]


def simulate(
    hazard: HazardFunction,
    size: int,
    *,
    censoring: HazardFunction | None = None,
    entry: Any = 0.0,
    horizon: float | None = None,
    seed: Any = None,
) -> pd.DataFrame:
    """Draw survival times from any hazard.

    Parameters
    ----------
    hazard
        A function of an array of times, or a constant rate.
    size
        The number of subjects.
    censoring
        The hazard of dropping out, in the same form. By default nobody drops out.
    entry
        The time of entry, for all subjects or for each. Each is drawn given that they survived to
        it.
    horizon
        The end of follow-up, at which everyone who is left is censored.
    seed
        Anything that `numpy.random.default_rng` takes.

    Returns
    -------
    pandas.DataFrame
        A row for each subject, with the columns duration, event and entry.

    Examples
    --------
    >>> from hazardry.simulation import simulate
    >>> sample = simulate(lambda t: 0.1 * t, 1000, censoring=0.05, horizon=6, seed=1)
    >>> float(sample["duration"].max()), list(sample)
    (6.0, ['duration', 'event', 'entry'])
    """
    size = whole("size", size, 1)
    rng = np.random.default_rng(seed)
    end = np.inf if horizon is None else positive("horizon", horizon)
    entry = read_amounts("entry", entry)
    if len(entry) not in (1, size):
        raise ValueError(f"entry has {len(entry):,} values; give one, or one for each of {size:,}")
    refuse_rows("entry", entry >= end, "is not before the horizon", entry)
    entry = np.broadcast_to(entry, size).copy()

    draws = rng.exponential(size=(2, size))
    exits = np.full(size, end)
    if censoring is not None:
        dropout = KnownHazard(censoring, "censoring")
        exits = np.minimum(dropout.inverse(dropout.cumulative(entry) + draws[1], end), end)
    risk = KnownHazard(hazard)
    deaths = risk.inverse(risk.cumulative(entry) + draws[0], exits.max())
    durations = np.maximum(np.minimum(deaths, exits), entry)
    if np.isinf(durations).any():
        raise ValueError(
            f"with this hazard some never have the event; give {setting('horizon')} or "
            f"{setting('censoring')}"
        )
    return pd.DataFrame({"duration": durations, "event": deaths <= exits, "entry": entry})
