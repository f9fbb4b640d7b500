# The mean survival of many rows under regressions, one for each cause.

from libc.string cimport memcpy, memset

import numpy as np


cdef inline double block_sum(const double *values) noexcept nogil:
    cdef Py_ssize_t i, lane
    cdef double sums[4]
    memset(sums, 0, sizeof(sums))
    for i in range(0, HZ_BLOCK, 4):
        for lane in range(4):
            sums[lane] += values[i + lane]
    return sums[0] + sums[1] + sums[2] + sums[3]


def average_course(
    const double[:, ::1] rows,
    const double[::1] weights,
    const double[:, :, ::1] effects,
    const double[:, ::1] amounts,
    const Py_ssize_t[::1] order,
    Py_ssize_t panels,
):
    """For each span, the weighted sum of survival after it, and then of each cause's events in it.

    A row's hazard of cause k in span s is amounts[k, s]·exp(row·effects[k, s]). The spans are the
    `panels`, then parts of panels, then as many points. They are visited in this `order`, in which
    each part comes before its panel and just before its point. At a point, the events are a rate.
    """
    cdef Py_ssize_t i, j, k, m, s, size, first = 0, n = rows.shape[0], p = rows.shape[1]
    cdef Py_ssize_t causes = amounts.shape[0], spans = amounts.shape[1]
    cdef Py_ssize_t points = panels + (spans - panels) // 2
    cdef double[2] rising = [1, 0]
    cdef double[2] falling = [-1, 0]
    cdef double w[HZ_BLOCK]
    cdef double work[HZ_BLOCK]
    cdef double reached[HZ_BLOCK]
    cdef double total[HZ_BLOCK]
    cdef double before[HZ_BLOCK]
    cdef double after[HZ_BLOCK]
    cdef double factor
    require(weights.shape[0] == n and effects.shape[2] == p, "columns differ")
    require(effects.shape[0] == causes > 0 and effects.shape[1] == spans, "malformed effects")
    require(order.shape[0] == spans and 0 <= panels <= spans, "malformed spans")
    for m in range(spans):
        require(0 <= order[m] < spans, "no such span")
    result = np.zeros((1 + causes, spans))
    cdef double[:, ::1] out = result, steps = np.zeros((causes, HZ_BLOCK))
    cdef double[:, ::1] x = np.zeros((p + 1, HZ_BLOCK))
    cdef double[::1] ones = np.ones(HZ_BLOCK)
    with nogil:
        while first < n:
            size = min(n - first, <Py_ssize_t>HZ_BLOCK)
            memset(w, 0, sizeof(w))
            for i in range(size):
                w[i] = weights[first + i]
                for j in range(p):
                    x[j, i] = rows[first + i, j]
            memset(reached, 0, sizeof(w))
            memcpy(before, w, sizeof(w))
            memcpy(after, w, sizeof(w))
            for m in range(spans):
                s = order[m]
                memset(total, 0, sizeof(w))
                for k in range(causes):
                    memset(work, 0, sizeof(w))
                    for j in range(p):
                        factor = effects[k, s, j]
                        if factor != 0:
                            for i in range(HZ_BLOCK):
                                work[i] += factor * x[j, i]
                    path.tilt(&ones[0], work, HZ_BLOCK, rising, &steps[k, 0])
                    factor = amounts[k, s]
                    for i in range(HZ_BLOCK):
                        steps[k, i] *= factor
                        total[i] += steps[k, i]
                if s < points:
                    for i in range(HZ_BLOCK):
                        work[i] = reached[i] + total[i]
                    path.tilt(w, work, HZ_BLOCK, falling, after)
                    if s < panels:
                        memcpy(reached, work, sizeof(w))
                out[0, s] += block_sum(after)
                for k in range(causes):
                    if s >= points:
                        for i in range(HZ_BLOCK):
                            work[i] = after[i] * steps[k, i]
                        out[1 + k, s] += block_sum(work)
                    elif causes > 1:
                        for i in range(HZ_BLOCK):
                            work[i] = (before[i] - after[i]) * steps[k, i] / (total[i] + 1e-300)
                        out[1 + k, s] += block_sum(work)
                    else:  # the only cause has all of them, however many that is
                        out[1, s] = 1
                if s < panels:
                    memcpy(before, after, sizeof(w))
            first += size
    return result
