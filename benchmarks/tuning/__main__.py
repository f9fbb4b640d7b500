"""Retune the prior odds of the terms, starting from the committed ones, and print both.

    python -m benchmarks.tuning [hazard] [effect] [bend]    # what `make tune` runs

To adopt a result, copy it into the file of that name in src/hazardry/_terms.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.generators.studies import ROUND
from benchmarks.tuning.curves import HazardCase
from benchmarks.tuning.departures import bend_case, effect_case
from benchmarks.tuning.odds import best_changes, objective
from hazardry._terms import bend, effect, hazard

# For each kind of curve, its odds and what makes a random case.
CURVES = {
    "hazard": (hazard.ODDS, HazardCase.random),
    "effect": (effect.ODDS, effect_case),
    "bend": (bend.ODDS, bend_case),
}


def retune(curve: str, seed: int, seen: int, fresh: int) -> None:
    odds, random_case = CURVES[curve]
    with ProcessPoolExecutor() as pool:
        cases = list(pool.map(partial(random_case, seed), range(seen + fresh), chunksize=8))
    changes = best_changes(cases[:seen], len(odds))
    table = pd.DataFrame({"committed": odds})
    table["retuned"] = table["committed"] * np.exp(changes)
    print(table.to_string(float_format="{:.2g}".format))
    before, after = (objective(x, cases[seen:])[0] for x in (0 * changes, changes))
    print(f"\nOn {fresh} fresh {curve}s, the objective changes by {after - before:+.4f}.\n")


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("curves", nargs="*", help="by default all three")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cases", type=int, default=40 * len(ROUND), help="curves to tune on")
    parser.add_argument("--fresh", type=int, default=10 * len(ROUND), help="curves to judge on")
    options = parser.parse_args(arguments)
    if min(options.cases, options.fresh) < 1:
        parser.error("--cases and --fresh must be at least 1")
    if not set(options.curves) <= set(CURVES):
        parser.error(f"the curves are {', '.join(CURVES)}")
    for curve in options.curves or CURVES:
        retune(curve, options.seed, options.cases, options.fresh)


if __name__ == "__main__":
    main()
