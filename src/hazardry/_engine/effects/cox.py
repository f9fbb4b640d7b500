"""Cox's constant effects, and the terms that cannot have one."""

from collections.abc import Iterable, Sequence

import numpy as np

from hazardry._engine.covariance import sandwich
from hazardry._engine.effects.directions import Directions
from hazardry._engine.effects.system import Basis, System, maximise
from hazardry._engine.effects.variation import Variation
from hazardry._likelihood.base import Derivatives
from hazardry._likelihood.offsets import Offset, OverRows
from hazardry._likelihood.partial import SortedRows
from hazardry._util.arrays import SLACK, Array, Indices, Mask
from hazardry._util.messages import listed, warn

# An estimate does not exist if the ridge gives it more than this share of its precision.
RIDGE_SHARE = 0.01
# A value is extreme if it makes this share of a term's variance, among at least this many rows.
EXTREME_SHARE = 0.6
FEWEST_FOR_EXTREMES = 50
# The terms all but fix the order of the events if the log hazards have this standard deviation.
DECISIVE = 10.0


def review_terms(
    likelihood: OverRows | Offset, terms: Sequence[str], together: Iterable[Indices]
) -> tuple[Derivatives, Array]:
    """The likelihood at no effects, and the terms' covariance in the risk sets.

    No term may be collinear with others that it is `together` with.
    """
    cohort = likelihood.cohort
    derivatives = likelihood.constant().derivatives(np.zeros((3, len(terms))))
    _require_varying(derivatives.by_node[1], cohort, terms)
    for own in together:
        _require_independent(derivatives.by_node[1][np.ix_(own, own)], [terms[j] for j in own])
    _review_extremes(cohort, terms)
    return derivatives, derivatives.by_node[1] / (cohort.weights @ cohort.observed)


def fit_constants(likelihood: OverRows | Offset, terms: Sequence[str]) -> tuple[Array, Mask, Array]:
    """The scaled terms' effects, whether each is finite, and their covariance in the risk sets."""
    derivatives, spread = review_terms(likelihood, terms, [np.arange(len(terms))])
    cohort = likelihood.cohort
    likelihood = likelihood.constant()
    none = np.zeros((3, len(terms)))
    directions = Directions.of_terms(spread, none[0] > 0)
    basis = Basis.of([Variation.none(len(none))] * len(terms), directions)
    system, settled = maximise(likelihood, System(basis, none, derivatives))
    from_ridge = np.diag(sandwich(system.covariance, directions.ridge))
    finite = from_ridge < RIDGE_SHARE * np.diag(system.covariance)
    if not finite.all():
        warn(_why_infinite(cohort, terms, ~finite))
    elif not settled:
        moves = np.abs(system.solution - system.effects[1])
        finite = moves < moves.max() / 2
        warn(
            f"the fit did not converge for {_listed(terms, ~finite)}, so do not rely on it. The "
            "events may be completely separated from the other rows, or some values be extreme."
        )
    return system.solution if settled else system.effects[1], finite, spread


def review_sizes(effects: Array, spread: Array, terms: Sequence[str]) -> None:
    """The smooth baseline may then have to span more powers of ten than a few events can show."""
    if (parts := effects * (spread @ effects)).sum() > DECISIVE**2:
        warn(
            f"the order of the events is all but fixed by {terms[int(parts.argmax())]}, so do not "
            "rely on predicted hazards. Check that it was not worked out from the outcome."
        )


def _listed(terms: Sequence[str], chosen: Mask) -> str:
    return listed([term for term, wanted in zip(terms, chosen, strict=False) if wanted])


def _require_varying(information: Array, cohort: SortedRows, terms: Sequence[str]) -> None:
    own = np.diag(information)
    events = cohort.weights @ cohort.observed
    flat = own <= SLACK * events
    for j in np.flatnonzero(flat).tolist():
        if cohort.x[j].min() == cohort.x[j].max():
            raise ValueError(f"{terms[j]} is the same in every row, so it has no effect; drop it")
        raise ValueError(
            f"{terms[j]} is the same for all who are at risk together, as when it is fixed by the "
            "stratum or by the time, so it has no effect apart from the baseline; drop it"
        )


def _require_independent(information: Array, terms: Sequence[str]) -> None:
    own = np.diag(information)
    left = information / np.sqrt(np.outer(own, own))
    correlation = left.copy()
    for j, term in enumerate(terms):
        if not left[j, j] > SLACK:
            parts = np.abs(np.linalg.solve(correlation[:j, :j], correlation[:j, j]))
            others = _listed(terms, parts > 1e-3 * parts.max())
            raise ValueError(
                f"{term} is collinear with {others}, so their effects cannot be told apart; drop "
                "one of them"
            )
        left -= np.outer(left[j], left[j]) / left[j, j]


def _review_extremes(cohort: SortedRows, terms: Sequence[str]) -> None:
    weights = cohort.weights
    total = cohort.weights.sum()
    for j, values in enumerate(cohort.x if len(weights) >= FEWEST_FOR_EXTREMES else ()):
        row = int(np.abs(values).argmax())
        # Only a term with many values is scaled to a variance of 1, and so can reach this.
        if weights[row] * (values[row] - values @ weights / total) ** 2 > EXTREME_SHARE * total:
            value = values[row] * cohort.scales[j] + cohort.centres[j]
            warn(
                f"one value of {terms[j]}, {value:.6g}, is so far from the rest that it may decide "
                "the effect. Check that it is no code for a missing value, or take logarithms."
            )


def _why_infinite(cohort: SortedRows, terms: Sequence[str], infinite: Mask) -> str:
    message = f"the effect of {_listed(terms, infinite)} has no finite estimate: "
    for j in np.flatnonzero(infinite).tolist():
        values = cohort.x[j]
        at_events = np.unique(cohort.x[j][cohort.observed > 0])
        others = np.setdiff1d(values, at_events)
        if len(at_events) == 1 and len(others) == 1:
            value = round(others[0] * cohort.scales[j] + cohort.centres[j], 9) + 0.0
            message += f"there are no events where {terms[j]} is {value:g}"
            break
    else:
        message += (
            "a level has no events, the events are completely separated from the other rows, or "
            "terms are all but collinear"
        )
    return f"{message}. Do not rely on that hazard ratio or its limits; merge levels, or drop it."
