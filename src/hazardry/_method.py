"""A kernel, a rule and an estimator that make sense together."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from hazardry._checks import one_of
from hazardry._estimators import ESTIMATORS
from hazardry._options import describe, rebuild
from hazardry.bandwidth import Selector
from hazardry.bandwidth._registry import RULES, as_rule
from hazardry.kernels import Kernel, Lognormal
from hazardry.kernels._registry import KERNELS, as_kernel


@dataclass(frozen=True)
class Method:
    kernel: Kernel
    rule: Selector
    estimator: str

    @classmethod
    def resolve(cls, kernel: Any, bandwidth: Any, estimator: str | None) -> Method:
        kernel, rule = as_kernel(kernel), as_rule(bandwidth)
        if estimator is None:
            estimator = rule._estimators[0]
        one_of("estimator", estimator, ESTIMATORS, ", or None")
        if estimator not in rule._estimators:
            names = [n for n, other in RULES.items() if estimator in other._estimators]
            takes = " or ".join("a number" if n == "fixed" else repr(n) for n in names)
            raise ValueError(
                f"estimator={estimator!r} takes {takes} as its bandwidth, and "
                f"bandwidth={rule.name!r} goes with estimator={rule._estimators[0]!r}"
            )
        if estimator == "ratio" and type(kernel) is not Lognormal:
            raise ValueError(
                f"estimator='ratio' is defined for kernel='lognormal' only; got {kernel.name!r}"
            )
        rule._check_kernel(kernel)
        return cls(kernel, rule, estimator)

    def to_state(self) -> dict[str, Any]:
        return {
            "kernel": describe(self.kernel, KERNELS),
            "bandwidth": describe(self.rule, RULES),
            "estimator": self.estimator,
        }

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Method:
        return cls.resolve(*options_from_state(state))


def options_from_state(state: dict[str, Any]) -> tuple[Any, Any, Any]:
    """The kernel, bandwidth and estimator arguments, with described objects rebuilt."""
    return (
        rebuild("kernel", state["kernel"], KERNELS),
        rebuild("bandwidth", state["bandwidth"], RULES),
        state["estimator"],
    )
