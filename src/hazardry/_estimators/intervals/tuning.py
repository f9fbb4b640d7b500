"""How the default's constants change on interval-censored data. See docs/tuning.md."""

from dataclasses import dataclass, field, replace

from hazardry._estimators.hazard.tuning import Shapes, Tuning, Weights


@dataclass(frozen=True)
class Reach:
    """Changes to the fits and their weights. A length is the brackets', on the working scale.

    A long bracket shows the cumulative hazard, which a wrong curve can match here and there.
    """

    # The window in which candidates are compared grows by this many lengths. More keeps the curve
    # from switching between candidates, and adapts less.
    widening: float = 1.0
    # Each cell's loss gets this many lengths of the mean loss. More rules out locally lucky fits.
    pooling: float = 3.0
    # How far the length tilts the prior towards wide kernels. More steadies a single visit's curve.
    tilt: float = 2.0
    # The share that is kept of the default's eagerness for peaks. More raises them, and adds noise.
    eagerness: float = 0.6
    # The factor on the shifts in log t. More keeps the curve level before the first visits, and
    # flattens early risk.
    unseen_start: float = 10.0


@dataclass(frozen=True)
class BracketTuning(Tuning):
    reach: Reach = field(default_factory=Reach)

    def models(self) -> Shapes:
        shapes, factor = self.shapes, self.reach.unseen_start
        return replace(
            shapes, power_shift=factor * shapes.power_shift, early_shift=factor * shapes.early_shift
        )

    def weights_at(self, length: float) -> Weights:
        weights, reach = self.weights, self.reach
        return replace(
            weights,
            window=weights.window + reach.widening * length,
            slopes=tuple(slope + reach.tilt * length for slope in weights.slopes),
            detail_tilt=reach.eagerness * weights.detail_tilt,
            sharpening=reach.eagerness * weights.sharpening,
        )


TUNED = BracketTuning()
