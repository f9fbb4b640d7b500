"""The default's tuned constants. `make tune` retunes them, and docs/tuning.md says on what.

The constants that were set by hand, for cost or for safety, stand beside the code that uses them.
"""

from __future__ import annotations

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Widths:
    """How the width of a width's kernel changes along the time axis."""

    # In a tight cluster of events, a kernel is held to this many times the width that the local
    # pace of the working scale would give. Less resolves the cluster, and makes the widths uneven.
    cluster_factor: float = 8.25
    # Kernels at time 0 are widened as if they stood at this share of the knee. More steadies the
    # start of the curve, and flattens early risk.
    origin_shift: float = 0.305
    # Widths below this are widened less at time 0. More keeps more widths sharp, and noisy, there.
    fine_width: float = 0.0304


@dataclass(frozen=True)
class Shapes:
    """The regressors of the local models, and what restrains their fits."""

    # The regressors are log(t + shift) and 1/(t + shift). A smaller shift follows a steeper start,
    # and overshoots more at time 0.
    power_shift: float = 0.0128  # of the line in log t, as a share of the events' first decile
    hump_shift: float = 0.0982  # of the quadratic in log t, as a share of their median
    early_shift: float = 0.0262  # of the quadratic in early log t, as a share of the first decile
    fading_shift: float = 0.334  # of the quadratic in 1/t, as a share of the first decile
    # Ridge penalties, in events. More tames fits that see few events, and flattens them.
    slope_ridge: float = 0.358
    curvature_ridge: float = 1.13
    # The kernel is divided by this power of the number at risk, which recentres it where the risk
    # set falls steeply. More reduces bias in the tail, and adds variance.
    recentring: float = 0.225


@dataclass(frozen=True)
class Weights:
    """The terms of a candidate's log weight. docs/method.md puts them together."""

    # The standard deviation of the window on the working scale in which candidates are compared.
    # Less lets the bandwidth change faster, and chooses it from fewer events.
    window: float = 0.0645
    # The window is this many times wider if the hazard shows no detail. More steadies plain
    # hazards, and overlooks a faint feature.
    plain_window: float = 1.37
    # Multiples of the Poisson loss and of its optimism in that window. More loss chooses more
    # sharply, and more optimism gives smoother curves with lower peaks.
    local_loss: float = 1.24
    local_optimism: float = 3.01
    # Where narrow kernels beat wide ones in the window, the optimism is eased by up to this share,
    # and by half of it at this lead. More easing, or a smaller lead, raises peaks and false peaks.
    easing: float = 0.484
    easing_lead: float = 4.47
    # The same multiples over all the data. More holds the curve to one model and one width.
    global_loss: float = 1.43
    global_optimism: float = 2.07
    # Beyond this, that term grows only as a logarithm. Less keeps one sharp feature from ruling
    # out wide kernels elsewhere, and gains less where one law holds throughout.
    global_limit: float = 1.83
    # The hazard counts as half detailed when narrow kernels lead wide ones by this much over all
    # the data. Less finds detail sooner, and more often where there is none.
    detail_lead: float = 2.98
    # How far detail tilts the prior towards narrow kernels. More raises peaks, and adds noise.
    detail_tilt: float = 2.67
    # How far each e-fold of events tilts it towards wide ones. More smooths large samples more.
    size_tilt: float = 0.266
    # How far detail tilts it from quadratics to lines and constants. More suits corners and jumps,
    # and less suits rounded peaks.
    detail_flatness: float = 2.33
    # How far the prior tilts towards narrow kernels at the start. More follows early risk, and
    # makes the start noisier.
    start_tilt: float = 1.01
    # The penalty on the log of a fit's own variance. More steadies the ends, and flattens them.
    steadiness: float = 0.993
    # The weights are averaged along the working scale with this standard deviation. More hedges
    # between neighbouring choices, and lets wide kernels reach into a peak.
    smoothing: float = 0.0386
    # This share of the move from one width wider is made again. More undoes more of the bias at
    # peaks, and adds variance.
    sharpening: float = 0.221
    # Each model's log prior is level + slope·x − curvature·x², with x the log of its width over the
    # middle one. They trade one model against another, and wide kernels against narrow ones.
    levels: tuple[float, ...] = (-1.19, 1.41, 3.03, -0.52, 2.16, 1.61, 0.427)
    slopes: tuple[float, ...] = (2.04, 1.29, -1.43, 1.67, -0.66, 0.000243, 4.4)
    curvatures: tuple[float, ...] = (0.0944, 0.464, 2.13, 0.21, 1.04, 0.658, 2.74)


@dataclass(frozen=True)
class Tuning:
    widths: Widths = field(default_factory=Widths)
    shapes: Shapes = field(default_factory=Shapes)
    weights: Weights = field(default_factory=Weights)


TUNED = Tuning()
