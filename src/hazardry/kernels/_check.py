"""A numerical check of a kernel against the definitions and assumptions of Breuil and Kaakaï."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hazardry._util.arrays import Array
from hazardry._util.checks import positive
from hazardry._util.quadrature import nodes_around
from hazardry.kernels import Kernel
from hazardry.kernels._base import checked_density, for_data
from hazardry.kernels._registry import as_kernel

# Rates are read between two bandwidths, whose spreads are these shares of the time scale.
SPREADS = np.array([0.01, 0.004])
# Where the interior is probed, in the same unit.
INTERIOR = np.array([0.25, 0.5, 0.75])
# The quadrature's step. Smaller is slower, and lets MASS_TOLERANCE be tighter.
STEP = 0.002
# A kernel with jumps is integrated to about STEP.
MASS_TOLERANCE = 3e-3
# A power of b may miss by this much, since two bandwidths give only an estimate of its limit.
RATE_TOLERANCE = 0.08
# A mean shift below this share of the spread is quadrature error.
NEGLIGIBLE_SHIFT = 1e-3
# The far tails begin this share of the scale from t, and may hold the second share of E(Z − t)².
FAR_TAILS = 0.1
MOST_IN_TAILS = 1e-3
# The paper allows any η, but its candidates need m·b^γ(1 + η) ≥ 1. Beyond this, that rules out the
# best bandwidth.
LARGEST_ETA = 4.0


class Finding(NamedTuple):
    check: str
    passed: bool
    detail: str


@dataclass(frozen=True)
class KernelReport:
    """The result of `check_kernel`. Print it, or look a finding up by name: ``report["order"]``.

    Attributes
    ----------
    kernel
        The name of the kernel.
    findings
        For each check: its name, whether it passed, and a line of detail.
    """

    kernel: str
    findings: tuple[Finding, ...]

    @property
    def passed(self) -> bool:
        """Whether every check passed."""
        return all(finding.passed for finding in self.findings)

    def __getitem__(self, check: str) -> Finding:
        return {finding.check: finding for finding in self.findings}[check]

    def to_frame(self) -> pd.DataFrame:
        """Give the findings as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each finding, with the columns check, passed and detail.

        Examples
        --------
        >>> from hazardry import check_kernel
        >>> check_kernel("gaussian").to_frame().query("not passed")["check"].tolist()
        ['boundary mass']
        """
        return pd.DataFrame(self.findings)

    def __repr__(self) -> str:
        failed = sum(not finding.passed for finding in self.findings)
        verdict = f"{failed} of {len(self.findings)} checks fail" if failed else "all checks pass"
        rows = [f"  {'ok' if ok else 'FAIL':<5}{name:<19}{x}" for name, ok, x in self.findings]
        return "\n".join([f"Kernel {self.kernel}: {verdict}", *rows])


def check_kernel(
    kernel: str | Kernel, survival: Callable[[Array], Any] | None = None, *, scale: float = 1.0
) -> KernelReport:
    """Check a kernel against the assumptions of Breuil and Kaakaï's proofs.

    The checks are numerical, and use the density alone. They are evidence, and not proof.

    Parameters
    ----------
    kernel
        The name of a kernel, or a `hazardry.kernels.Kernel`.
    survival
        The survival function that the kernel's tails must be compatible with. By default it is
        exp(−t/scale).
    scale
        The kernel is probed at 0 and at a quarter, a half and three quarters of this time, or of
        its interval if it has one.

    Returns
    -------
    KernelReport
        A finding for each assumption.

    References
    ----------
    Breuil, L. and Kaakaï, S. (2025). Nonparametric hazard rate estimation with associated kernels
    and minimax bandwidth choice.

    Examples
    --------
    >>> from hazardry import check_kernel
    >>> check_kernel("gamma").passed, check_kernel("gaussian")["boundary mass"].passed
    (True, False)
    """
    probe = _Probe(as_kernel(kernel), positive("scale", scale))
    if survival is not None and not callable(survival):
        raise ValueError(f"survival must be a function of time; got {survival!r}")
    tails = probe.compatibility(survival or (lambda t: np.exp(-t / probe.scale)))
    rows = *probe.density(), *probe.moments(), *probe.powers(), tails, *probe.over_times()
    findings = tuple(Finding(check, bool(passed), detail) for check, passed, detail in rows)
    return KernelReport(probe.kernel.name, findings)


# A `Finding` whose verdict may still be one of NumPy's booleans.
_Row = tuple[str, Any, str]


class _Probe:
    """The kernel on quadrature nodes, indexed by bandwidth, time (the boundary first) and node.

    There are two bandwidths, the wider first. Z is a draw from the kernel, and `gap` is Z − t.
    """

    def __init__(self, kernel: Kernel, scale: float) -> None:
        kernel = for_data(kernel, 0.0, scale)
        low = max(kernel.support[0], 0.0)
        high = kernel.support[1]
        self.kernel = kernel
        self.gamma = kernel.gamma
        self.scale = high - low if np.isfinite(high) else scale
        self.t = low + self.scale * np.append(0.0, INTERIOR)
        self.b = kernel.bandwidth_for(self.t[2], self.scale * SPREADS)
        self.s, self.weights = nodes_around(self.t, np.full(4, self.scale), (low, high), STEP)
        t = self.t[:, None]
        b = self.b[:, None, None]
        self.values = checked_density(kernel, t, b, self.s, strict=False)
        self.gap = (self.s - self.t[:, None])[1:]

    def inside(self, integrand: Array) -> Array:
        """The integral over s, for each bandwidth and each time in the interior."""
        return np.asarray((integrand * self.weights[1:]).sum(axis=-1))

    def rate(self, quantity: Array) -> Array:
        """The power of b that a quantity goes as."""
        with np.errstate(all="ignore"):
            return np.asarray(np.log(quantity[0] / quantity[1]) / np.log(self.b[0] / self.b[1]))

    def density(self) -> list[_Row]:
        """Check that the kernel is a density, in the interior and at the boundary."""
        masses = (self.values * self.weights).sum(axis=-1)
        worst = masses[:, 1:].flat[np.abs(masses[:, 1:] - 1).argmax()]
        edge = masses[1, 0]
        least = self.values.min()
        return [
            ("non-negative", least >= 0, f"the smallest value is {least:.3g}"),
            ("mass", abs(worst - 1) < MASS_TOLERANCE, f"∫κ = {worst:.4f} at worst, inside"),
            (
                "boundary mass",
                abs(edge - 1) < MASS_TOLERANCE,
                f"∫κ over the time axis is {edge:.4f} at t = {self.t[0]:g}, and scales the "
                "estimate there",
            ),
        ]

    def moments(self) -> list[_Row]:
        """Check that the spread goes as b^γ, the mean's shift as b^2γ, and the tails are light."""
        k = self.values[:, 1:]
        shift = np.abs(self.inside(self.gap * k))
        second = self.inside(self.gap**2 * k)
        spread = np.sqrt(np.abs(second))
        exponents = self.rate(spread)
        exponent = exponents[np.abs(exponents - self.gamma).argmax()]
        shifted = shift[1] > NEGLIGIBLE_SHIFT * spread[1]
        shift_rate = np.where(shifted, self.rate(shift), np.inf).min()
        order = min(2.0, 2 * exponents.min() / self.gamma, shift_rate / self.gamma)
        mean = f"E(Z − t) goes as b^{shift_rate:.2f}" if shifted.any() else "E(Z − t) is negligible"
        second_order = order > 2 - 2 * RATE_TOLERANCE
        in_tails = np.where(np.abs(self.gap) > FAR_TAILS * self.scale, k, 0.0)
        far = self.inside(self.gap**2 * in_tails)[1] / second[1]
        return [
            (
                "exponent",
                abs(exponent - self.gamma) < RATE_TOLERANCE,
                f"the spread goes as b^{exponent:.2f}; the kernel declares γ = {self.gamma:g}",
            ),
            (
                "order",
                second_order,
                f"{mean}: order (β, γ) = ({order:.1f}, {self.gamma:g})"
                + ("" if second_order else ", so the bias is of first order, not second"),
            ),
            (
                "concentration",
                far.max() < MOST_IN_TAILS,
                f"the share of E(Z − t)² from far tails is {far.max():.1g}",
            ),
        ]

    def powers(self) -> list[_Row]:
        """Check that sup κ and ∫κ² go as b^−γ, and ∫κ³ as b^−2γ."""
        k = self.values[:, 1:]
        rows = []
        for name, quantity, multiple in (
            ("sup", k.max(axis=-1), 1),
            ("square integral", self.inside(k**2), 1),
            ("cube integral", self.inside(k**3), 2),
        ):
            rates = self.rate(quantity)
            wanted = -multiple * self.gamma
            worst = rates[np.abs(rates - wanted).argmax()]
            passed = abs(worst - wanted) < multiple * RATE_TOLERANCE
            rows.append((name, passed, f"goes as b^{worst:.2f}, and should as b^{wanted:g}"))
        return rows

    def compatibility(self, survival: Callable[[Array], Any]) -> _Row:
        """κ/S is bounded for small b if −log κ grows at least as high a power of s as −log S.

        The ratio itself cannot show it: both underflow long before it turns.
        """
        t = self.t[2]
        s = t + self.scale * np.geomspace(1, 1e12, 20_000)
        b = self.kernel.bandwidth_for(t, self.scale / 4)
        kernel_values = checked_density(self.kernel, np.array(t), b, s, strict=False)
        with np.errstate(all="ignore"):
            survival_values = np.broadcast_to(np.asarray(survival(s), dtype=float), s.shape)
        kernel_power = _tail_power(s, kernel_values, 1e-250)
        survival_power = _tail_power(s, survival_values, 1e-13)
        ends_first = np.count_nonzero(kernel_values) <= np.count_nonzero(survival_values > 0)
        passed = (
            ends_first
            if np.isinf(survival_power)
            else kernel_power > survival_power * (1 - RATE_TOLERANCE)
        )
        detail = f"κ {_about_tail(kernel_power)}; survival {_about_tail(survival_power)}"
        return "tail compatibility", passed, detail

    def over_times(self) -> list[_Row]:
        """The largest ∫κ dt and ∫κ² dt over s."""
        has_boundary = self.values[1, 0].any()
        ends = self.t[0 if has_boundary else 1], self.t[-1]
        s = ends[0] + (ends[1] - ends[0]) * np.geomspace(1e-7, 1, 60)
        t, weights = nodes_around(s, np.full(len(s), self.scale), ends, 10 * STEP)
        k = checked_density(self.kernel, t, self.b[:, None, None], s[:, None], strict=False)
        plain = (k * weights).sum(axis=-1).max(axis=-1)
        squared = (k**2 * weights).sum(axis=-1).max(axis=-1)
        eta = max(-float(self.rate(squared)) / self.gamma - 1, 0.0)
        where = f"on [{ends[0]:g}, {ends[1]:g}]"
        return [
            (
                "integral over t",
                self.rate(plain) > -RATE_TOLERANCE,
                f"∫κ dt is at most {plain[1]:.2f} {where}",
            ),
            (
                "square over t",
                eta < LARGEST_ETA,
                f"∫κ² dt goes as b^−γ(1 + η) with η = {eta:.2f} {where}",
            ),
        ]


def _about_tail(power: float) -> str:
    return "ends" if np.isinf(power) else f"falls as exp(−s^{power:.2f})"


def _tail_power(s: Array, values: Array, floor: float) -> float:
    """The p for which the tail falls as exp(−s^p), read above the floor. Infinite if it ends."""
    seen = np.flatnonzero(values > floor)
    if len(seen) < 10 or (seen[-1] + 1 < len(s) and values[seen[-1] + 1] <= 0):
        return np.inf
    last = seen[-1]
    first = last - min(last // 4, 200)
    with np.errstate(all="ignore"):
        power = np.log(np.log(values[last]) / np.log(values[first])) / np.log(s[last] / s[first])
    return float(np.nan_to_num(power))
