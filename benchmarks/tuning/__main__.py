"""Retune the default's constants, starting from the committed ones, and print both.

    python -m benchmarks.tuning                # what `make tune` runs
    python -m benchmarks.tuning --only limits  # after a change to the limits alone

To adopt the result, copy it into src/hazardry/_estimators/adaptive/tuning.py.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import pandas as pd

from benchmarks.tuning import constants
from benchmarks.tuning.objectives import curve_score, limits_score, summary
from benchmarks.tuning.optimiser import Stage, minimise
from benchmarks.tuning.studies import ROUND
from benchmarks.tuning.trials import cases
from hazardry._estimators.adaptive.tuning import TUNED, Tuning

# The curve comes first, because the limits are built around it.
STAGES = (
    Stage(curve_score, ("widths", "shapes", "weights"), rate=0.05),
    Stage(limits_score, ("limits",), rate=0.25),
)
GROUPS = [group for stage in STAGES for group in stage.groups]
FRESH_STREAM = len(STAGES)


def retune(start: Tuning, wanted: Sequence[str], seed: int, rounds: int, size: int) -> Tuning:
    for stream, stage in enumerate(STAGES):
        if groups := [group for group in stage.groups if group in wanted]:
            found = minimise(
                replace(stage, groups=groups), start, cases(seed, stream), rounds, size
            )
            start = constants.rounded(found)
    return start


def judge(tunings: dict[str, Tuning], seed: int, count: int) -> pd.DataFrame:
    """Each tuning's mean figures, on cases that the optimiser has not seen."""
    rows = [
        {"tuning": name, **summary(case, tuning)}
        for case in islice(cases(seed, FRESH_STREAM), count)
        for name, tuning in tunings.items()
    ]
    return pd.DataFrame(rows).groupby("tuning", sort=False).mean().T


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--only", nargs="+", choices=GROUPS, default=GROUPS, help="what to retune")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--rounds", type=int, default=20, help="steps of the optimiser")
    parser.add_argument("--cases", type=int, default=4 * len(ROUND), help="hazards in a round")
    parser.add_argument("--fresh", type=int, default=20 * len(ROUND), help="hazards to judge on")
    options = parser.parse_args(arguments)
    if min(options.rounds, options.cases, options.fresh) < 1:
        parser.error("--rounds, --cases and --fresh must be at least 1")
    retuned = retune(TUNED, options.only, options.seed, options.rounds, options.cases)
    tunings = {"committed": TUNED, "retuned": retuned}
    print(pd.DataFrame({name: constants.listed(t) for name, t in tunings.items()}).to_string())
    print(f"\nOn {options.fresh} fresh hazards. Lower objectives are better.")
    print(judge(tunings, options.seed, options.fresh).round(4).to_string(), flush=True)


if __name__ == "__main__":
    main()
