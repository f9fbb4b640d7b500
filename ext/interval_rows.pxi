# Interval-censored rows that each have their own hazard, and may have ended in another cause.
# Times are positions, and hazards are increments over whole cells, as in brackets.pxi.

from libc.math cimport ceil, exp, expm1, log, sqrt
from libc.stdint cimport uint8_t
from libc.string cimport memcpy

import numpy as np


cdef enum:
    # The kinds of row. 2 is an event of another cause.
    CENSORED = 0
    OF_INTEREST = 1


cdef inline double held(double position, double least, double most) noexcept nogil:
    """Hold a position between the bounds. NaN goes to the `least`."""
    return min(position, most) if position > least else least


cdef inline double share_of(Py_ssize_t cell, double low, double high) noexcept nogil:
    """The share of a cell that lies between two positions."""
    return min(high, cell + 1.0) - max(low, <double>cell)


cdef double survival_terms(
    double entry, double lower, const double *increments, double *exposed, double *scores
) noexcept nogil:
    """The log chance of getting from the entry to the lower bound, which is −Λ(entry, lower)."""
    cdef Py_ssize_t k
    cdef Py_ssize_t first = <Py_ssize_t>entry
    cdef Py_ssize_t stop = <Py_ssize_t>ceil(lower)
    cdef double total = 0
    if stop <= first:
        return 0
    for k in range(first, stop):
        exposed[k] = 1
    exposed[first] = share_of(first, entry, lower)
    exposed[stop - 1] = share_of(stop - 1, entry, lower)
    for k in range(first, stop):
        scores[k] = -exposed[k] * increments[k]
    for k in range(first, stop):
        total += scores[k]
    return total


cdef double bracket_terms(
    double lower,
    double upper,
    bint of_interest,
    double sure,
    const double *increments,
    double other,
    double odds_factor,
    double *events,
    double *exposed,
    double *roots,
    double *scores,
) noexcept nogil:
    """The log of the chance of the row's event in its bracket, given that it got that far.

    Let Λ (`risk`) and M (`other`) be the cumulative hazards in the bracket of the cause of interest
    and of the others, and κ the `odds_factor`. The result is

        log(1 − exp(−Λ − M)) + sure·log p        where p = κ·Λ / (κ·Λ + M)

    For another cause's event, q = 1 − p takes the place of p. `interval_terms` describes the four
    arrays that are filled in.
    """
    cdef Py_ssize_t k
    cdef Py_ssize_t first = <Py_ssize_t>lower
    cdef Py_ssize_t stop = <Py_ssize_t>ceil(upper)
    cdef double share, step, falling, mean_survival, information
    cdef double risk = 0
    cdef double survival = 1
    for k in range(first, stop):
        risk += share_of(k, lower, upper) * increments[k]
    risk = max(risk, LEAST_RISK)
    cdef double total_risk = risk + other
    cdef double chance = -expm1(-total_risk)
    cdef double odds = exp(-total_risk) / chance  # against an event in the bracket
    cdef double p = 1 / (1 + other / (odds_factor * risk))
    cdef double q = other / (odds_factor * risk + other)

    # The first derivative by Λ, and the information on log Λ.
    cdef double slope = odds + sure * (q if of_interest else -p) / risk
    information = (odds * risk) * (risk / chance)
    if sure < 1:
        information += sure * (1 - p * p)
    else:  # the event stands for those of all causes, of which it is this part
        information = information / p + q
    cdef double root = sqrt(information) / risk

    # With the survival S from the lower bound, and given an event in the bracket, the row is still
    # at risk with the chance S / chance − odds. The other causes are taken as proportional.
    for k in range(first, stop):
        share = share_of(k, lower, upper)
        step = share * increments[k] * (total_risk / risk)
        falling = -survival * expm1(-step)
        scores[k] += slope * share * increments[k]
        mean_survival = falling / step if step > 0 else survival
        exposed[k] += share * max(mean_survival / chance - odds, 0.0)
        survival -= falling
        if of_interest:
            events[k] = (sure + (1 - sure) * p) * falling / chance
            roots[k] = root * share * increments[k]
    return log(chance) + sure * log(max(p if of_interest else q, LEAST_RISK))


cdef double exact_terms(
    double sure, double increment, double other, double *events, double *roots, double *scores
) noexcept nogil:
    """The log likelihood of an exact event: log(λ + μ) + sure·log p, where p = λ / (λ + μ).

    λ is the `increment` and μ the `other`. They and the pointers are for the cell of the event.
    """
    cdef double p = increment / (increment + other)
    events[0] = sure + (1 - sure) * p
    roots[0] = sqrt(sure + (1 - sure) * p * p)
    scores[0] += events[0]
    return log(increment) - (1 - sure) * log(p)


def exponentiate(double[::1] logs):
    """Replace the logs by their exponentials, after holding them within 200 either way."""
    cdef Py_ssize_t size
    cdef Py_ssize_t first = 0
    cdef Py_ssize_t n = logs.shape[0]
    cdef double[2] identity = [1, 0]
    cdef double[:, ::1] rows = np.ones((2, HZ_BLOCK))
    with nogil:
        while first + HZ_BLOCK <= n:
            path.tilt(&rows[0, 0], &logs[first], HZ_BLOCK, identity, &logs[first])
            first += HZ_BLOCK
        if first < n:  # the vector loop needs a whole block
            size = (n - first) * sizeof(double)
            memcpy(&rows[1, 0], &logs[first], size)
            path.tilt(&rows[0, 0], &rows[1, 0], HZ_BLOCK, identity, &rows[1, 0])
            memcpy(&logs[first], &rows[1, 0], size)


def interval_terms(
    const double[:, ::1] places,
    const uint8_t[::1] kinds,
    const double[:, ::1] own,
    const double[:, ::1] others or None,
    double sure=1,
):
    """Each row's log likelihood, and four arrays with a row for each and a column for each cell.

    `own` has each row's increments of the cause of interest.

    `places` has the entries, the lower bounds and the upper bounds as its rows. A kind is 0 for
    censoring, 1 for the event and 2 for another cause. `others` has two rows: the other causes'
    cumulative hazard over each bracket, and the factor on the odds that ours comes first. If
    `sure` is under 1, only that share of each event is known to be ours, and the rest may be the
    others'. An exact event then has their increment in its cell in the first row.

    The arrays are the chance that the event was in the cell, the share of the cell that the row is
    expected to have been at risk in, a vector whose outer product is what the event adds to the
    information on the log increments, and the score of those.
    """
    cdef Py_ssize_t i, k
    cdef Py_ssize_t n = own.shape[0]
    cdef Py_ssize_t cells = own.shape[1]
    cdef double entry, lower, upper, other, odds_factor
    cdef double *events
    cdef double *exposed
    cdef double *roots
    cdef double *scores
    cdef bint competing = others is not None
    require(cells > 0, "there must be a cell")
    require(places.shape[0] == 3 and places.shape[1] == kinds.shape[0] == n, "rows differ")
    require(not competing or (others.shape[0] == 2 and others.shape[1] == n), "rows differ")
    log_likelihoods = np.zeros(n)
    by_cell = np.zeros((4, n, cells))
    cdef double[::1] values = log_likelihoods
    cdef double[:, :, ::1] out = by_cell
    with nogil:
        for i in range(n):
            entry = held(places[0, i], 0, cells)
            lower = held(places[1, i], entry, cells)
            upper = held(places[2, i], lower, cells)
            events = &out[0, i, 0]
            exposed = &out[1, i, 0]
            roots = &out[2, i, 0]
            scores = &out[3, i, 0]
            values[i] = survival_terms(entry, lower, &own[i, 0], exposed, scores)
            other = others[0, i] if competing else 0
            odds_factor = others[1, i] if competing else 1
            if kinds[i] != CENSORED and upper > lower:
                values[i] += bracket_terms(
                    lower, upper, kinds[i] == OF_INTEREST, sure, &own[i, 0], other, odds_factor,
                    events, exposed, roots, scores,
                )
            elif kinds[i] == OF_INTEREST:
                k = max(<Py_ssize_t>ceil(upper) - 1, 0)
                values[i] += exact_terms(sure, own[i, k], other, events + k, roots + k, scores + k)
    return log_likelihoods, by_cell
