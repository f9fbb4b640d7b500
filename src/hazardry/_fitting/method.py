"""A kernel, a rule and an estimator that make sense together."""

from typing import Any

from hazardry._engine.hazard.estimator import AdaptiveLikelihood
from hazardry._engine.intervals.estimator import BracketedLikelihood
from hazardry._likelihood.records import Records
from hazardry._paper.base import Estimator, Method
from hazardry._paper.local_likelihood import LocalLikelihood
from hazardry._paper.lognormal_ratio import LognormalRatio
from hazardry._paper.nelson_aalen import NelsonAalen
from hazardry._util.checks import one_of
from hazardry._util.messages import literal, setting
from hazardry.bandwidth._base import Fixed
from hazardry.bandwidth._registry import as_rule
from hazardry.kernels._registry import as_kernel

# Unless one is named, a rule goes with the first of these that takes it.
ESTIMATORS: tuple[type[Estimator], ...] = (
    AdaptiveLikelihood,
    NelsonAalen,
    LocalLikelihood,
    LognormalRatio,
)
NAMES = (NelsonAalen.name, LocalLikelihood.name, LognormalRatio.name)


def resolve_method(kernel: Any, bandwidth: Any, name: str | None) -> Method:
    """The method that a user's kernel, bandwidth and name of an estimator stand for."""
    kernel = as_kernel(kernel)
    rule = as_rule(bandwidth)
    if name is not None:
        one_of("estimator", name, NAMES, f", or {literal(None)}")
    able = [kind for kind in ESTIMATORS if kind.rules is None or rule.name in kind.rules]
    named = [kind for kind in able if name in (None, kind.name)]
    if not named:
        rules = [rule for kind in ESTIMATORS if kind.name == name for rule in kind.rules or ()]
        takes = " or ".join("a number" if n == Fixed.name else repr(n) for n in rules)
        raise ValueError(
            f"{setting('estimator', name)} takes {takes} as its bandwidth, and "
            f"{setting('bandwidth', rule.name)} goes with {setting('estimator', able[0].name)}"
        )
    estimator = named[0](rule)
    estimator.check_kernel(kernel)
    return Method(kernel, estimator)


def for_intervals(method: Method, records: Records) -> Method:
    """The local likelihood in the form that these interval-censored records need."""
    if records.overlapping is None:
        return method
    return Method(method.kernel, BracketedLikelihood(method.estimator.rule))


def estimator_for_bounds(bandwidth: Any, name: str | None) -> str:
    """The name of the one estimator for interval-censored rows, if the options allow it."""
    rule = as_rule(bandwidth)
    wanted = BracketedLikelihood
    if rule.name not in wanted.rules:
        raise ValueError(
            f"{setting('bandwidth', rule.name)} needs the time of each event, which "
            f"interval-censored data does not have. Use {setting('bandwidth', 'auto')} or a number."
        )
    if name not in (None, wanted.name):
        raise ValueError(
            f"{setting('estimator', name)} needs the time of each event, which interval-censored "
            f"data does not have. Use {setting('estimator', wanted.name)}."
        )
    return wanted.name
