"""Error and coverage against the peers, on hazards with a known truth.

    python -m benchmarks.scripts.accuracy  # the default, with mgcv and heft run live
    python -m benchmarks.scripts.accuracy --bandwidth cv --no-r  # against recorded peers only

Each ratio is our mean integrated squared error over the peer's, so below 1 is better. muhaz and
bshazard are not in Debian. recorded_peers.csv holds their errors on the same samples, a recorded
run of mgcv and heft, and the error of the paper's estimator at its best fixed bandwidth.
best_peer is the least error of any peer, recorded or live, case by case.
"""

from __future__ import annotations

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from scipy.integrate import trapezoid
from tqdm import tqdm

from benchmarks.generators.scenarios import (
    HELD_OUT,
    MAIN,
    REPLICATES,
    SCENARIOS,
    SIZES,
    Array,
    sample,
)
from benchmarks.peers import RECORDS
from benchmarks.peers.live import run_peers
from hazardry import HazardWarning, KernelHazardFitter

PEERS = ["muhaz_local", "muhaz_global", "bshazard", "mgcv", "heft", "mgcv_live", "heft_live"]
SHARES = ["coverage", "band", "warned", "mgcv_coverage"]


def score_case(case: tuple[str, int], live: bool, options: dict[str, str]) -> dict[str, float]:
    scenario = SCENARIOS[case[0]]
    times = scenario.grid
    truth = scenario.hazard(scenario.grid)
    samples = [sample(*case, replicate) for replicate in range(REPLICATES)]
    curves = []
    warned = []
    for durations, observed, entry in samples:
        with warnings.catch_warnings(record=True, action="always", category=HazardWarning) as said:
            fit = KernelHazardFitter(**options).fit(durations, observed, times, entry)
        warned.append(bool(said))
        curves.append(np.hstack([fit.hazard_, fit.confidence_interval_, fit.confidence_band()]).T)
    hazard, lower, upper, band_lower, band_upper = np.swapaxes(curves, 0, 1)

    def error(estimates: Array) -> float:
        """A sample on which a peer fails is left out of its mean, which can only flatter it."""
        finite = estimates[np.isfinite(estimates).all(axis=1)]
        return trapezoid((finite - truth) ** 2, times).mean() if len(finite) else np.nan

    # A NaN, where nobody is at risk, counts as an estimate of 0 and as a miss.
    scores = {
        "ours": error(np.nan_to_num(hazard)),
        "coverage": np.mean((lower <= truth) & (truth <= upper)),
        "band": np.all((band_lower <= truth) & (truth <= band_upper), axis=1).mean(),
        "warned": np.mean(warned),
    }
    if live:
        peers = run_peers(samples, scenario.start, scenario.stop, scenario.step)
        their_width = np.median((peers["upper"] - peers["lower"]).mean(axis=1))
        scores |= {
            "mgcv_live": error(peers["mgcv"]),
            "heft_live": error(peers["heft"]),
            "width": np.median(np.nanmean(upper - lower, axis=1)) / their_width,
            "mgcv_coverage": np.mean((peers["lower"] <= truth) & (truth <= peers["upper"])),
        }
    return scores


def score(names: list[str], live: bool, options: dict[str, str]) -> pd.DataFrame:
    cases = [(name, size) for name in names for size in SIZES[name]]
    with ProcessPoolExecutor() as pool:
        results = pool.map(partial(score_case, live=live, options=options), cases)
        rows = list(tqdm(results, total=len(cases), leave=False, disable=None))
    table = pd.DataFrame(rows, pd.MultiIndex.from_tuples(cases, names=["scenario", "size"]))
    recorded = pd.read_csv(RECORDS / "recorded_peers.csv", index_col=[0, 1])
    table = table.join(recorded).dropna(axis=1, how="all")
    errors = table.filter([*PEERS, "best_fixed_gamma"])
    if live:
        errors = errors.assign(best_peer=table.filter(PEERS).min(axis=1))
    return errors.rdiv(table["ours"], axis=0).join(table.filter(["width", *SHARES]))


def overall(table: pd.DataFrame) -> pd.Series:
    """Geometric means of the ratios, and plain means of the shares."""
    shares = table.filter(SHARES)
    return pd.concat([np.exp(np.log(table.drop(columns=list(shares))).mean()), shares.mean()])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for option in ("kernel", "bandwidth", "estimator"):
        parser.add_argument(f"--{option}", default=argparse.SUPPRESS)
    parser.add_argument("--no-r", action="store_true", help="skip mgcv, heft and held-out hazards")
    options = vars(parser.parse_args())
    live = not options.pop("no_r")
    for names in (MAIN, HELD_OUT) if live else (MAIN,):
        table = score(list(names), live, options)
        print(table.round(2).to_string(), overall(table).round(3).to_string(), "", sep="\n\n")


if __name__ == "__main__":
    main()
