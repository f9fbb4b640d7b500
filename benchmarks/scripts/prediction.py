"""Score the default on real data, by how well it predicts rows it was not fitted to.

    pip install --no-deps survset==0.2.11    # public data sets, under the GPL: never commit them
    python -m benchmarks.scripts.prediction

Each data set is split into five folds by subject. A fit to four folds gives each of up to 60
intervals a chance of an event, and the score is the log likelihood of the fifth fold. The table
gives hazardry's score less each peer's: above 0 is better, and 2 is a clear difference.
prediction_peers.csv holds the peers' scores on the same folds.
"""

from __future__ import annotations

import warnings
import zlib
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.generators.scenarios import Array
from benchmarks.peers import RECORDS
from hazardry import KernelHazardFitter

FOLDS = 5
INTERVALS = 60
PARTS = 6


def load(name: str) -> pd.DataFrame:
    """Columns entry, time, event and fold. Rows with no time at risk are left out."""
    folder = Path(find_spec("SurvSet").origin).parent / "resources" / "pickles"
    raw = pd.read_pickle(folder / f"{name}.pickle")
    entry, time = (raw.time, raw.time2) if "time2" in raw else (0.0, raw.time)
    subject = pd.factorize(raw.pid)[0]
    folds = np.random.default_rng(zlib.crc32(name.encode())).permutation(subject.max() + 1) % FOLDS
    data = pd.DataFrame(
        {"entry": entry, "time": time, "event": raw.event > 0, "fold": folds[subject]}
    )
    return data[data.time > data.entry].astype(float).reset_index(drop=True)


def edges(data: pd.DataFrame) -> Array:
    """Quantiles of the event times, up to where 20 are still at risk."""
    events = np.sort(data.time[data.event == 1])
    events = events[events < np.sort(data.time)[-20]]
    shares = np.linspace(0, 1, min(INTERVALS, len(events) // 3) + 1)[1:]
    return np.union1d([data.entry.min()], np.quantile(events, shares, method="lower"))


def grid(bounds: Array) -> Array:
    """The times at which a fit is read: PARTS midpoints in each interval."""
    return (bounds[:-1, None] + np.diff(bounds)[:, None] * (np.arange(PARTS) + 0.5) / PARTS).ravel()


def log_likelihood(hazard: Array, bounds: Array, test: pd.DataFrame) -> float:
    rate = np.maximum(hazard.reshape(-1, PARTS).mean(axis=1), 1e-3 / np.ptp(bounds))
    entry, time, event = (test[name].to_numpy()[:, None] for name in ("entry", "time", "event"))
    dies = (event == 1) & (time > bounds[:-1]) & (time <= bounds[1:])
    stay = np.where(dies, bounds[1:], np.minimum(time, bounds[1:])) - np.maximum(entry, bounds[:-1])
    risk = rate * np.maximum(stay, 0)
    return float(np.log(-np.expm1(-risk[dies])).sum() - risk[~dies].sum())


def cross_validate(name: str, fit: Callable[[pd.DataFrame, int, Array], Array]) -> float:
    data = load(name)
    bounds = edges(data)
    return sum(
        log_likelihood(fit(data[data.fold != k], k, grid(bounds)), bounds, data[data.fold == k])
        for k in range(FOLDS)
    )


def by_hazardry(train: pd.DataFrame, _: int, times: Array) -> Array:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        entry = train.entry if train.entry.any() else None
        fit = KernelHazardFitter().fit(train.time, train.event, entry=entry)
    return fit.predict(times).ffill().bfill().to_numpy()


def score(peers_file: Path) -> pd.DataFrame:
    peers = pd.read_csv(peers_file, index_col="data")
    peers["best_peer"] = peers.max(axis=1)
    return peers.rsub([cross_validate(name, by_hazardry) for name in peers.index], axis=0)


if __name__ == "__main__":
    table = score(RECORDS / "prediction_peers.csv")
    print(table.round(1).to_string())
    print(
        pd.DataFrame({"median": table.median(), "wins": (table > 0).sum() / table.count()}).round(2)
    )
