"""Cox's constant effects, and the terms that cannot have one."""

from collections.abc import Iterable, Sequence

import numpy as np

from hazardry._engine.covariance import sandwich
from hazardry._engine.effects.directions import Directions
from hazardry._engine.effects.system import CONSTANT_NODES, Basis, System, maximise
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
# A message on collinearity names the terms with at least this share of the largest coefficient.
NAMED_SHARE = 1e-3


def review_terms(
    likelihood: OverRows | Offset, terms: Sequence[str], together: Iterable[Indices]
) -> tuple[Derivatives, Array]:
    """Check the terms. Give the likelihood at no effects, and their covariance in the risk sets.

    That covariance, which is called the `spread`, is the information per event at no effects. No
    term may be collinear with others that it is `together` with.
    """
    cohort = likelihood.cohort
    derivatives = likelihood.constant().derivatives(np.zeros((CONSTANT_NODES, len(terms))))
    information = derivatives.by_node[1]
    _require_varying(information, cohort, terms)
    for group in together:
        _require_independent(information[np.ix_(group, group)], [terms[j] for j in group])
    _review_extremes(cohort, terms)
    return derivatives, information / (cohort.weights @ cohort.observed)


def fit_constants(likelihood: OverRows | Offset, terms: Sequence[str]) -> tuple[Array, Mask, Array]:
    """The scaled terms' effects, whether each is finite, and their covariance in the risk sets.

    With the information J and the ridge P, the covariance Σ = (J + P)⁻¹ is Σ·J·Σ + Σ·P·Σ. The
    second part is next to nothing, unless only the ridge keeps an estimate finite.
    """
    derivatives, spread = review_terms(likelihood, terms, [np.arange(len(terms))])
    directions = Directions.of_terms(spread, varying=np.zeros(len(terms), dtype=bool))
    basis = Basis.without_variation(CONSTANT_NODES, directions)
    start = System(basis, np.zeros_like(basis.offsets), derivatives)
    system, settled = maximise(likelihood.constant(), start)
    from_ridge = np.diag(sandwich(system.covariance, directions.ridge))
    finite = from_ridge < RIDGE_SHARE * np.diag(system.covariance)
    if not finite.all():
        warn(_why_infinite(likelihood.cohort, terms, ~finite))
    elif not settled:
        moves = np.abs(system.solution - system.effects[1])
        finite = moves < moves.max() / 2
        warn(
            f"the fit did not converge for {_listed(terms, ~finite)}, so do not rely on it. The "
            "events may be completely separated from the other rows, or some values be extreme."
        )
    return system.solution if settled else system.effects[1], finite, spread


def review_sizes(effects: Array, spread: Array, terms: Sequence[str]) -> None:
    """Warn if the log hazards in a risk set, whose variance is β·spread·β, are very far apart.

    The smooth baseline may then have to span more powers of ten than a few events can show.
    """
    parts = effects * (spread @ effects)
    if parts.sum() > DECISIVE**2:
        warn(
            f"the order of the events is all but fixed by {terms[int(parts.argmax())]}, so do not "
            "rely on predicted hazards. Check that it was not worked out from the outcome."
        )


def _listed(terms: Sequence[str], chosen: Mask) -> str:
    return listed([term for term, wanted in zip(terms, chosen, strict=False) if wanted])


def _require_varying(information: Array, cohort: SortedRows, terms: Sequence[str]) -> None:
    """Refuse a term that has no variance within the risk sets."""
    events = cohort.weights @ cohort.observed
    flat = np.diag(information) <= SLACK * events
    for j in np.flatnonzero(flat).tolist():
        if cohort.x[j].min() == cohort.x[j].max():
            raise ValueError(f"{terms[j]} is the same in every row, so it has no effect; drop it")
        raise ValueError(
            f"{terms[j]} is the same for all who are at risk together, as when it is fixed by the "
            "stratum or by the time, so it has no effect apart from the baseline; drop it"
        )


def _require_independent(information: Array, terms: Sequence[str]) -> None:
    """Refuse a term that is a linear combination of earlier ones within the risk sets."""
    variances = np.diag(information)
    correlation = information / np.sqrt(np.outer(variances, variances))
    # The terms are swept out in turn, so the diagonal has 1 − R² of each on those before it.
    residual = correlation.copy()
    for j, term in enumerate(terms):
        if not residual[j, j] > SLACK:
            coefficients = np.abs(np.linalg.solve(correlation[:j, :j], correlation[:j, j]))
            others = _listed(terms, coefficients > NAMED_SHARE * coefficients.max())
            raise ValueError(
                f"{term} is collinear with {others}, so their effects cannot be told apart; drop "
                "one of them"
            )
        residual -= np.outer(residual[j], residual[j]) / residual[j, j]


def _review_extremes(cohort: SortedRows, terms: Sequence[str]) -> None:
    """Warn of any term in which one row makes most of the variance."""
    weights = cohort.weights
    if len(weights) < FEWEST_FOR_EXTREMES:
        return
    total = weights.sum()
    for j, values in enumerate(cohort.x):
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
        at_events = np.unique(values[cohort.observed > 0])
        others = np.setdiff1d(values, at_events)
        if len(at_events) == 1 and len(others) == 1:
            # Adding 0.0 turns a −0 into 0.
            value = round(others[0] * cohort.scales[j] + cohort.centres[j], 9) + 0.0
            message += f"there are no events where {terms[j]} is {value:g}"
            break
    else:
        message += (
            "a level has no events, the events are completely separated from the other rows, or "
            "terms are all but collinear"
        )
    return f"{message}. Do not rely on that hazard ratio or its limits; merge levels, or drop it."
