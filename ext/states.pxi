# The loops of the recursion over states, which _util/recursion.py explains.

from libc.math cimport exp, fabs
from libc.string cimport memcpy, memset

import numpy as np


# Below this increment, 1 − exp(−a) has lost more digits than the series of φ₁ leaves out.
cdef double SERIES_LIMIT = 0.03


def decay(const double[::1] increments):
    """For each increment a, exp(−a) and φ₁ = (1 − exp(−a)) / a, as two rows."""
    cdef Py_ssize_t i, size
    cdef Py_ssize_t first = 0
    cdef Py_ssize_t count = increments.shape[0]
    cdef double a, series
    cdef double[2] falling = [-1, 0]
    cdef double block[HZ_BLOCK]
    cdef double staying[HZ_BLOCK]
    cdef double exposed[HZ_BLOCK]
    cdef double[::1] ones = np.ones(HZ_BLOCK)
    result = np.empty((2, count))
    cdef double[:, ::1] shares = result

    with nogil:
        memset(block, 0, sizeof(block))
        while first < count:
            size = min(count - first, <Py_ssize_t>HZ_BLOCK)
            memcpy(block, &increments[first], size * sizeof(double))
            path.tilt(&ones[0], block, HZ_BLOCK, falling, staying)
            # First φ₁ = Σ (−a)^k / (k + 1)! for all, and then the exact form where a is not small.
            for i in range(HZ_BLOCK):
                a = block[i]
                series = 1 / 24.0 - a * (1 / 120.0 - a * (1 / 720.0 - a * (1 / 5040.0)))
                exposed[i] = 1 - a * (1 / 2.0 - a * (1 / 6.0 - a * series))
            for i in range(size):
                a = block[i]
                if not fabs(a) < SERIES_LIMIT:
                    if not fabs(a) < LARGEST_TILT:
                        staying[i] = exp(-a)
                    exposed[i] = (1 - staying[i]) / a
            memcpy(&shares[0, first], staying, size * sizeof(double))
            memcpy(&shares[1, first], exposed, size * sizeof(double))
            first += size
    return result


def carry(
    const double[:, :] start,
    const double[:, :, :] factors,
    const double[:, :, :] additions,
    double[:, :, :] values,
):
    """Fill in x[0] = start and x[k + 1] = factors[k]·x[k] + additions[k], along the last axis."""
    cdef Py_ssize_t row, column, k, axis
    cdef Py_ssize_t steps = factors.shape[2]
    cdef double x
    for axis in range(2):
        require(start.shape[axis] == values.shape[axis], "the start has another shape")
        require(factors.shape[axis] == values.shape[axis], "the factors have another shape")
        require(additions.shape[axis] == values.shape[axis], "the additions have another shape")
    require(additions.shape[2] == steps and values.shape[2] == steps + 1, "the steps differ")

    with nogil:
        for row in range(values.shape[0]):
            for column in range(values.shape[1]):
                x = start[row, column]
                values[row, column, 0] = x
                for k in range(steps):
                    x = factors[row, column, k] * x + additions[row, column, k]
                    values[row, column, k + 1] = x


cdef inline void matrix_product(
    const double *left, const double *right, Py_ssize_t rows, Py_ssize_t size, double *out
) noexcept nogil:
    """out = left·right, where `right` is square."""
    cdef Py_ssize_t i, j, m
    cdef double total
    for i in range(rows):
        for j in range(size):
            total = 0
            for m in range(size):
                total += left[i * size + m] * right[m * size + j]
            out[i * size + j] = total


cdef inline void add_square(
    double sign, const double *vector, Py_ssize_t size, double *squares
) noexcept nogil:
    """squares += sign·vectorᵀ·vector."""
    cdef Py_ssize_t i, j
    for i in range(size):
        for j in range(size):
            squares[i * size + j] += sign * vector[i] * vector[j]


cdef inline void carry_squares(
    const double *matrix, Py_ssize_t size, double *squares, double *work
) noexcept nogil:
    """squares = matrixᵀ·squares·matrix."""
    cdef Py_ssize_t i, j, m
    cdef double total
    matrix_product(squares, matrix, size, size, work)
    for i in range(size):
        for j in range(size):
            total = 0
            for m in range(size):
                total += matrix[m * size + i] * work[m * size + j]
            squares[i * size + j] = total


cdef inline void bring_up_to(
    double *vector,
    Py_ssize_t edge,
    Py_ssize_t now,
    double *matrices,
    Py_ssize_t *reaches,
    Py_ssize_t size,
    double *work,
) noexcept nogil:
    """Carry a vector from an earlier edge to this one.

    The matrix at an edge leads to the edge that it `reaches`. Two that are used in turn become
    one, so that a later vector needs half as many products.
    """
    cdef Py_ssize_t further
    cdef Py_ssize_t area = size * size
    while edge < now:
        further = reaches[edge]
        if further < now:
            matrix_product(matrices + edge * area, matrices + further * area, size, size, work)
            memcpy(matrices + edge * area, work, area * sizeof(double))
            reaches[edge] = reaches[further]
        matrix_product(vector, matrices + edge * area, 1, size, work)
        memcpy(vector, work, size * sizeof(double))
        edge = reaches[edge]


def summed_squares(
    double[:, :, ::1] matrices,
    const double[:, ::1] changes,
    const Py_ssize_t[::1] edges,
    const Py_ssize_t[::1] clusters,
    const double[:, ::1] slopes,
    const Py_ssize_t[::1] read_at,
):
    """For each row of `slopes`, Σ (U·slopes)² over the clusters at the edge where it is read.

    A cluster's influence U is a row vector that starts at 0. From edge k to the next it becomes
    U·matrices[k]. Each of the `changes` is added to the U of its cluster at its edge. `edges` and
    `read_at` are sorted. The matrices are overwritten.
    """
    cdef Py_ssize_t steps = matrices.shape[0]
    cdef Py_ssize_t size = matrices.shape[1]
    cdef Py_ssize_t count = changes.shape[0]
    cdef Py_ssize_t readings = slopes.shape[0]
    cdef Py_ssize_t edge, i, cluster
    cdef Py_ssize_t change = 0
    cdef Py_ssize_t reading = 0
    cdef double *influence
    require(steps > 0 and size > 0 and matrices.shape[2] == size, "malformed matrices")
    require(changes.shape[1] == size and slopes.shape[1] == size, "columns differ")
    require(edges.shape[0] == count and clusters.shape[0] == count, "the changes differ in length")
    require(read_at.shape[0] == readings, "the readings differ in length")
    for i in range(count):
        require(0 <= clusters[i] < count, "no such cluster")

    result = np.zeros(readings)
    cdef double[::1] variances = result
    cdef double[:, ::1] influences = np.zeros((np.max(clusters, initial=0) + 1, size))
    cdef Py_ssize_t[::1] changed_at = np.full(influences.shape[0], steps + 1, dtype=np.intp)
    cdef Py_ssize_t[::1] reaches = np.arange(1, steps + 1, dtype=np.intp)
    cdef double[::1] squares = np.zeros(size * size)
    cdef double[::1] work = np.zeros(size * size)

    with nogil:
        for edge in range(steps + 1):
            while change < count and edges[change] <= edge:
                cluster = clusters[change]
                influence = &influences[cluster, 0]
                bring_up_to(
                    influence, changed_at[cluster], edge, &matrices[0, 0, 0], &reaches[0], size,
                    &work[0],
                )
                # `squares` is Σ Uᵀ·U over the clusters. Swap this one's old term for its new one.
                add_square(-1, influence, size, &squares[0])
                for i in range(size):
                    influence[i] += changes[change, i]
                add_square(1, influence, size, &squares[0])
                changed_at[cluster] = edge
                change += 1

            while reading < readings and read_at[reading] <= edge:
                matrix_product(&slopes[reading, 0], &squares[0], 1, size, &work[0])
                for i in range(size):
                    variances[reading] += work[i] * slopes[reading, i]
                reading += 1

            if edge < steps:
                carry_squares(&matrices[edge, 0, 0], size, &squares[0], &work[0])
    return result
