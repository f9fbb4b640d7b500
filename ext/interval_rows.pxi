# Interval-censored rows that each have their own hazard, and may have ended in another cause.
# Times are positions, and hazards are increments over whole cells, as in brackets.pxi.

from libc.math cimport ceil, exp, expm1, log, sqrt
from libc.stdint cimport uint8_t
from libc.string cimport memcpy

import numpy as np


cdef inline double held(double position, double least, double most) noexcept nogil:
    return min(position, most) if position > least else least


cdef inline double share_of(Py_ssize_t cell, double low, double high) noexcept nogil:
    return min(high, cell + 1.0) - max(low, <double>cell)


cdef double survival_terms(
    double entry, double lower, const double *own, double *exposed, double *scores
) noexcept nogil:
    """The log of the chance of getting from the entry to the lower bound."""
    cdef Py_ssize_t k, first = <Py_ssize_t>entry, stop = <Py_ssize_t>ceil(lower)
    cdef double total = 0
    if stop <= first:
        return 0
    for k in range(first, stop):
        exposed[k] = 1
    exposed[first] = share_of(first, entry, lower)
    exposed[stop - 1] = share_of(stop - 1, entry, lower)
    for k in range(first, stop):
        scores[k] = -exposed[k] * own[k]
    for k in range(first, stop):
        total += scores[k]
    return total


cdef double bracket_terms(
    double lower,
    double upper,
    bint ours,
    double sure,
    const double *own,
    double other,
    double lead,
    double *events,
    double *exposed,
    double *pulls,
    double *scores,
) noexcept nogil:
    """The log of the chance of the row's event in its bracket, given that it got that far.

    With the cumulative hazards Λ of our cause and M of the others in the bracket, it is

        log(1 − exp(−Λ − M)) + sure·log p        where p = lead·Λ / (lead·Λ + M)

    For another cause's event, 1 − p takes the place of p.
    """
    cdef Py_ssize_t k, first = <Py_ssize_t>lower, stop = <Py_ssize_t>ceil(upper)
    cdef double share, step, lost, information, risk = 0, alive = 1
    for k in range(first, stop):
        risk += share_of(k, lower, upper) * own[k]
    risk = max(risk, LEAST_RISK)
    cdef double both = risk + other
    cdef double chance = -expm1(-both)
    cdef double odds = exp(-both) / chance
    cdef double part = 1 / (1 + other / (lead * risk))
    cdef double rest = other / (lead * risk + other)

    # The first derivative by Λ, and the information on log Λ.
    cdef double slope = odds + sure * (rest if ours else -part) / risk
    information = (odds * risk) * (risk / chance)
    if sure < 1:
        information += sure * (1 - part * part)
    else:  # the event stands for those of all causes, of which it is this part
        information = information / part + rest
    cdef double pull = sqrt(information) / risk

    for k in range(first, stop):
        share = share_of(k, lower, upper)
        step = share * own[k] * (both / risk)
        lost = -alive * expm1(-step)
        scores[k] += slope * share * own[k]
        exposed[k] += share * max((lost / step if step > 0 else alive) / chance - odds, 0.0)
        alive -= lost
        if ours:
            events[k] = (sure + (1 - sure) * part) * lost / chance
            pulls[k] = pull * share * own[k]
    return log(chance) + sure * log(max(part if ours else rest, LEAST_RISK))


cdef double exact_terms(
    double sure, double own, double other, double *events, double *pulls, double *scores
) noexcept nogil:
    """log(λ + μ) + sure·log p, where p = λ / (λ + μ). All are for the cell of the event."""
    cdef double part = own / (own + other)
    events[0] = sure + (1 - sure) * part
    pulls[0] = sqrt(sure + (1 - sure) * part * part)
    scores[0] += events[0]
    return log(own) - (1 - sure) * log(part)


def exponentiate(double[::1] logs):
    """Replace the logs by their exponentials, after holding them within 200 either way."""
    cdef Py_ssize_t size, first = 0, n = logs.shape[0]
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

    `places` has the entries, the lower bounds and the upper bounds as its rows. A kind is 0 for
    censoring, 1 for the event and 2 for another cause. `others` has two rows: the other causes'
    cumulative hazard over each bracket, and the factor on the odds that ours comes first. If
    `sure` is under 1, only that share of each event is known to be ours, and the rest may be the
    others'. An exact event then has their increment in its cell in the first row.

    The arrays are the chance that the event was in the cell, the share of the cell that the row is
    expected to have been at risk in, a vector whose outer product is what the event adds to the
    information on the log increments, and the score of those.
    """
    cdef Py_ssize_t i, k, n = own.shape[0], cells = own.shape[1]
    cdef double entry, lower, upper, other, lead
    cdef bint competing = others is not None
    require(cells > 0, "there must be a cell")
    require(places.shape[0] == 3 and places.shape[1] == kinds.shape[0] == n, "rows differ")
    require(not competing or (others.shape[0] == 2 and others.shape[1] == n), "rows differ")
    results = np.zeros(n), np.zeros((4, n, cells))
    cdef double[::1] values = results[0]
    cdef double[:, :, ::1] out = results[1]
    with nogil:
        for i in range(n):
            entry = held(places[0, i], 0, cells)
            lower = held(places[1, i], entry, cells)
            upper = held(places[2, i], lower, cells)
            values[i] = survival_terms(entry, lower, &own[i, 0], &out[1, i, 0], &out[3, i, 0])
            other = others[0, i] if competing else 0
            lead = others[1, i] if competing else 1
            if kinds[i] and upper > lower:
                values[i] += bracket_terms(
                    lower, upper, kinds[i] == 1, sure, &own[i, 0], other, lead,
                    &out[0, i, 0], &out[1, i, 0], &out[2, i, 0], &out[3, i, 0],
                )
            elif kinds[i] == 1:
                k = max(<Py_ssize_t>ceil(upper) - 1, 0)
                values[i] += exact_terms(
                    sure, own[i, k], other, &out[0, i, k], &out[2, i, k], &out[3, i, k]
                )
    return results
