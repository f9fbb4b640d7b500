"""Retune the prior odds of a hazard's terms, starting from the committed ones, and print both.

    python -m benchmarks.tuning    # what `make tune` runs

To adopt the result, copy it into src/hazardry/_terms/hazard.py.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.tuning.odds import best_changes, objective, trials
from benchmarks.tuning.studies import ROUND
from hazardry._terms.hazard import ODDS


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cases", type=int, default=40 * len(ROUND), help="hazards to tune on")
    parser.add_argument("--fresh", type=int, default=10 * len(ROUND), help="hazards to judge on")
    options = parser.parse_args(arguments)
    if min(options.cases, options.fresh) < 1:
        parser.error("--cases and --fresh must be at least 1")
    with ProcessPoolExecutor() as pool:
        indices = range(options.cases + options.fresh)
        studies = list(pool.map(partial(trials, options.seed, odds=ODDS), indices, chunksize=8))
    changes = best_changes(studies[: options.cases])
    table = pd.DataFrame({"committed": ODDS}).assign(
        retuned=lambda x: x.committed * np.exp(changes)
    )
    print(table.to_string(float_format="{:.2g}".format))
    before, after = (objective(x, studies[options.cases :])[0] for x in (0 * changes, changes))
    print(f"\nOn {options.fresh} fresh hazards, the objective changes by {after - before:+.4f}.")


if __name__ == "__main__":
    main()
