# Score residuals of the partial likelihood, summed by cluster, for robust variances.

from libc.math cimport exp

import numpy as np


def score_residuals(
    const double[:, ::1] x,
    const double[:, ::1] betas,
    const Py_ssize_t[::1] cells,
    const Py_ssize_t[::1] cell_ends,
    const double[:, :] cumulative,
    const double[:, :] own,
    const Py_ssize_t[::1] rows,
    const Py_ssize_t[:, ::1] spans,
    const double[::1] weights,
    const Py_ssize_t[::1] clusters,
    Py_ssize_t count,
):
    """The residuals of the given rows in each cell, shaped (count clusters, cells, terms).

    A row's residual is that of its own event, less Σ exp(β·x)·(x − x̄)·dΛ₀ over the steps dΛ₀ in
    the baseline that it survives, where x̄ is the mean of the risk set.

    Rows are in the order of RiskRows. Row i leaves in cells[i], as do those of its stratum up to
    cell_ends[i]. `cumulative` holds the running totals, through each row, of the steps in the
    details of RiskRows.cells, and `own` the rest of those details. The m-th of `rows` survives the
    steps of the rows from spans[m, 0] to before spans[m, 1], and has weights[m] in clusters[m].
    """
    cdef Py_ssize_t i, j, k, m, first, stop
    cdef Py_ssize_t n = x.shape[1]
    cdef Py_ssize_t p = x.shape[0]
    cdef Py_ssize_t size = rows.shape[0]
    cdef double log_risk, risk, step, centre_step
    cdef bint valid = True
    require(cells.shape[0] == cell_ends.shape[0] == n, "columns differ")
    require(cumulative.shape[0] == own.shape[0] == n, "columns differ")
    require(cumulative.shape[1] == p + 1 and own.shape[1] == betas.shape[1] == p, "terms differ")
    require(spans.shape[0] == weights.shape[0] == clusters.shape[0] == size, "rows differ")
    require(spans.shape[1] == 2 and count >= 0, "malformed spans")
    result = np.zeros((count, betas.shape[0], p))
    cdef double[:, :, ::1] out = result
    cdef double[::1] row = np.empty(p)
    with nogil:
        for m in range(size):
            i = rows[m]
            first = spans[m, 0]
            valid = 0 <= i < n and 0 <= clusters[m] < count and first >= 0 and spans[m, 1] <= n
            valid = valid and 0 <= cells[i] < betas.shape[0]
            if not valid:
                break
            for j in range(p):
                row[j] = x[j, i]
                out[clusters[m], cells[i], j] += weights[m] * own[i, j]
            # Each cell has its own β, so the span is taken a cell at a time.
            while valid and first < spans[m, 1]:
                k = cells[first]
                stop = min(cell_ends[first], spans[m, 1])
                valid = 0 <= k < betas.shape[0] and stop > first
                if not valid:
                    break
                log_risk = 0
                for j in range(p):
                    log_risk += betas[k, j] * row[j]
                risk = weights[m] * exp(min(max(log_risk, -HZ_LOG_RISK), HZ_LOG_RISK))
                # Σ dΛ₀ and Σ x̄·dΛ₀ over the steps in this cell.
                step = cumulative[stop - 1, 0] - (cumulative[first - 1, 0] if first else 0)
                for j in range(p):
                    centre_step = cumulative[stop - 1, 1 + j]
                    if first:
                        centre_step -= cumulative[first - 1, 1 + j]
                    out[clusters[m], k, j] -= risk * (row[j] * step - centre_step)
                first = stop
            if not valid:
                break
    require(valid, "an index is out of range")
    return result
