"""Retune the default's constants, starting from the committed ones, and print both.

    python -m benchmarks.tuning                # what `make tune` runs
    python -m benchmarks.tuning --only shapes  # one group of them
    python -m benchmarks.tuning --visits       # the constants for interval censoring

To adopt the result, copy it into tuning.py in src/hazardry/_estimators/hazard, or intervals.
"""

from __future__ import annotations

import argparse
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import pandas as pd

from benchmarks.tuning import constants, visits
from benchmarks.tuning.objectives import summary
from benchmarks.tuning.optimiser import minimise
from benchmarks.tuning.studies import ROUND
from benchmarks.tuning.trials import Case, cases
from hazardry._estimators.hazard.tuning import TUNED, Tuning
from hazardry._estimators.intervals import tuning as for_intervals


@dataclass(frozen=True)
class Subject:
    """A set of constants, the groups of them that are tuned, and the cases to tune them on."""

    committed: Tuning
    groups: Sequence[str]
    cases: Callable[[int, int], Iterator[Case]]

    def retune(self, groups: Sequence[str], seed: int, rounds: int, size: int) -> Tuning:
        drawn = self.cases(seed, 0)
        return constants.rounded(minimise(groups, self.committed, drawn, rounds, size))

    def judge(self, tunings: dict[str, Tuning], seed: int, count: int) -> pd.DataFrame:
        """Each tuning's mean figures, on cases that the optimiser has not seen."""
        rows = [
            {"tuning": name, **summary(case, tuning)}
            for case in islice(self.cases(seed, 1), count)
            for name, tuning in tunings.items()
        ]
        return pd.DataFrame(rows).groupby("tuning", sort=False).mean().T


DEFAULT = Subject(TUNED, ("shapes", "weights"), cases)
VISITS = Subject(for_intervals.TUNED, ("reach",), visits.cases)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--visits", action="store_true", help="tune for interval censoring")
    parser.add_argument("--only", nargs="+", help="the groups of constants to retune")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--rounds", type=int, default=20, help="steps of the optimiser")
    parser.add_argument("--cases", type=int, default=4 * len(ROUND), help="hazards in a round")
    parser.add_argument("--fresh", type=int, default=20 * len(ROUND), help="hazards to judge on")
    options = parser.parse_args(arguments)
    subject = VISITS if options.visits else DEFAULT
    if min(options.rounds, options.cases, options.fresh) < 1:
        parser.error("--rounds, --cases and --fresh must be at least 1")
    if not set(options.only or ()) <= set(subject.groups):
        parser.error(f"--only takes {', '.join(subject.groups)}")
    wanted = options.only or subject.groups
    retuned = subject.retune(wanted, options.seed, options.rounds, options.cases)
    tunings = {"committed": subject.committed, "retuned": retuned}
    print(pd.DataFrame({name: constants.listed(t) for name, t in tunings.items()}).to_string())
    print(f"\nOn {options.fresh} fresh hazards. Lower objectives are better.")
    print(subject.judge(tunings, options.seed, options.fresh).round(4).to_string(), flush=True)


if __name__ == "__main__":
    main()
