"""The tuned constants for interval-censored data. docs/tuning.md says how to retune them.

The kernels and the local models are the default's. The weights and the limits have the default's
form, whose classes say what each constant trades, and values of their own.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

from hazardry._estimators.adaptive.tuning import Limits, Tuning, Weights


@dataclass(frozen=True)
class Reach:
    """How the weights change with the length of the brackets, as a share of the ruler.

    A long bracket shows the cumulative hazard, which a wrong curve can match here and there.
    """

    # The window in which candidates are compared grows by this many lengths. More keeps the curve
    # from switching between candidates, and adapts less.
    widening: float = 0.619
    # Each cell's loss gets this many lengths of the mean loss. More rules out locally lucky fits.
    pooling: float = 2.51
    # How far the length tilts the prior towards wide kernels. More steadies a single visit's curve.
    smoothing: float = 1.33
    # The penalty on a fit's own variance changes by this factor over the whole ruler.
    steadying: float = 0.344


@dataclass(frozen=True)
class Doubt:
    """How the limits change with that length."""

    # The disagreement between candidates counts this many lengths more. More widens the limits.
    hidden_disagreement: float = 2.0
    # So does the variance of the narrower fits.
    hidden_detail: float = 2.0


@dataclass(frozen=True)
class BracketTuning(Tuning):
    reach: Reach = field(default_factory=Reach)
    doubt: Doubt = field(default_factory=Doubt)

    def weights_at(self, length: float) -> Weights:
        weights, reach = self.weights, self.reach
        return replace(
            weights,
            window=weights.window + reach.widening * length,
            slopes=tuple(slope + reach.smoothing * length for slope in weights.slopes),
            steadiness=weights.steadiness * reach.steadying**length,
        )

    def limits_at(self, length: float) -> Limits:
        limits, doubt = self.limits, self.doubt
        return replace(
            limits,
            disagreement=limits.disagreement + doubt.hidden_disagreement * length,
            finer_variance=limits.finer_variance + doubt.hidden_detail * length,
        )


WEIGHTS = Weights(
    window=0.0809,
    plain_window=3.18,
    local_loss=0.73,
    local_optimism=1.04,
    easing=0.527,
    easing_lead=7.42,
    global_loss=0.848,
    global_optimism=1.67,
    global_limit=1.06,
    detail_lead=2.28,
    detail_tilt=1.57,
    size_tilt=0.228,
    detail_flatness=2.37,
    start_tilt=0.157,
    steadiness=0.833,
    blur=0.0483,
    sharpening=0.298,
    levels=(-1.87, 1.3, 2.72, -0.601, 2.58, 1.57, 1.01),
    slopes=(2.22, 0.735, -1.13, 1.61, -0.559, 0.712, 3.66),
    curvatures=(0.081, 0.261, 3.1, 0.176, 0.758, 0.745, 2.4),
)
TUNED = BracketTuning(weights=WEIGHTS)
