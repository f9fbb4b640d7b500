"""The default's tuned constants. `make tune` retunes them, and docs/tuning.md says on what.

The constants that were set by hand, for cost or for safety, stand beside the code that uses them.
"""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Shapes:
    """The regressors of the local models, and what restrains their fits."""

    # The regressors are log(t + shift) and 1/(t + shift). A smaller shift follows a steeper start,
    # and overshoots more at time 0.
    power_shift: float = 0.0128  # of the line in log t, as a share of the events' first decile
    hump_shift: float = 0.0982  # of the quadratic in log t, as a share of their median
    early_shift: float = 0.0262  # of the quadratic in early log t, as a share of the first decile
    fading_shift: float = 0.334  # of the quadratic in 1/t, as a share of the first decile
    # The kernel is divided by this power of the number at risk, which recentres it where the risk
    # set falls steeply. More reduces bias in the tail, and adds variance.
    recentring: float = 0.225


@dataclass(frozen=True)
class Weights:
    """The terms of a candidate's log weight. docs/method.md puts them together."""

    # The standard deviation of the window on the working scale in which candidates are compared.
    # Less lets the bandwidth change faster, and chooses it from fewer events.
    window: float = 0.07
    # Multiples of the Poisson loss and of its optimism in that window. More loss chooses more
    # sharply, and more optimism gives smoother curves with lower peaks.
    local_loss: float = 1.24
    local_optimism: float = 3.01
    # The same multiples over all the data. More holds the curve to one model and one width.
    global_loss: float = 1.43
    global_optimism: float = 2.07
    # Beyond this, the term for all the data grows only as a logarithm. Less keeps one sharp feature
    # from ruling out wide kernels elsewhere, and gains less where one law holds throughout.
    global_limit: float = 1.83
    # The hazard counts as half detailed when narrow kernels lead wide ones by this much. Less finds
    # detail sooner, and more often where there is none.
    detail_lead: float = 2.98
    # Detail in the window eases the optimism by up to this share. More raises peaks, true or false.
    easing: float = 0.45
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
    # The weights are averaged along the working scale with this standard deviation. More hedges
    # between neighbouring choices, and lets wide kernels reach into a peak.
    smoothing: float = 0.0386
    # This share of the move from the next wider kernels is made again. More undoes more of the bias
    # at peaks, and adds variance.
    sharpening: float = 0.221
    # Each model's log prior is level + slope·x − curvature·x², with x the log of its width over the
    # middle one. They trade one model against another, and wide kernels against narrow ones.
    levels: tuple[float, ...] = (-1.19, 1.41, 3.03, -0.52, 2.16, 1.61, 0.427)
    slopes: tuple[float, ...] = (3.56, 2.81, 0.087, 3.19, 0.857, 1.52, 5.92)
    curvatures: tuple[float, ...] = (0.0944, 0.464, 2.13, 0.21, 1.04, 0.658, 2.74)


@dataclass(frozen=True)
class Tuning:
    shapes: Shapes = field(default_factory=Shapes)
    weights: Weights = field(default_factory=Weights)


TUNED = Tuning()
