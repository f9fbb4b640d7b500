# Kernel sums with their variance, for many times and bandwidths in one call.

from libc.math cimport exp

import numpy as np

cdef enum:
    BLOCK = 1024  # kernel values held at once: 8 kB, well inside the first-level cache


def kernel_sums(
    KernelNodes nodes,
    const double[::1] w,
    const double[::1] v,
    const double[::1] times,
    const double[::1] bandwidths,
    bint earlier_only=False,
):
    """Rows Σ κ w and Σ κ² v over the nodes, for each pair (times[j], bandwidths[j]).

    With `earlier_only`, each sum takes just the nodes before its own time.
    """
    cdef Py_ssize_t j, i, length
    cdef Py_ssize_t count = times.shape[0]
    cdef double values[BLOCK]
    cdef double sums[2]
    cdef Window window
    require(w.shape[0] == v.shape[0] == nodes.size, "nodes and weights differ in length")
    require(bandwidths.shape[0] == count, "times and bandwidths differ in length")
    result = np.empty((2, count))
    cdef double[:, ::1] out = result
    with nogil:
        for j in range(count):
            window = nodes.window(times[j], bandwidths[j])
            if earlier_only and window.first < window.last:
                window.last = first_at_least(&nodes.s[0], window.last, times[j])
            sums[0] = sums[1] = 0
            i = window.first
            while i < window.last:
                length = min(<Py_ssize_t>BLOCK, window.last - i)
                path.kernel(&window.row, &nodes.f[i], &nodes.g[i], length, values)
                path.accumulate(values, &w[i], &v[i], length, sums)
                i += length
            out[0, j] = sums[0]
            out[1, j] = sums[1]
    return result


def moving_average(const double[::1] values, double deviation, double reach):
    """A Gaussian moving average, cut off at `reach` deviations. Each end is mirrored."""
    cdef Py_ssize_t i, k, place, radius
    cdef Py_ssize_t n = values.shape[0]
    cdef double weight
    cdef double total = 1
    require(n > 0 and deviation > 0 and 0 <= reach * deviation <= 10 * n, "the window is unusable")
    radius = <Py_ssize_t>(reach * deviation + 0.5)
    result = np.array(values)
    cdef double[::1] out = result
    cdef double[::1] mirrored = np.empty(n + 2 * radius)
    with nogil:
        for i in range(n + 2 * radius):
            # The mirrored values repeat every 2n. Adding 12n keeps the index from being negative.
            place = (i - radius + 12 * n) % (2 * n)
            mirrored[i] = values[place if place < n else 2 * n - 1 - place]
        for k in range(1, radius + 1):
            weight = exp(-0.5 * (k / deviation) * (k / deviation))
            total += 2 * weight
            for i in range(n):
                out[i] += weight * (mirrored[radius + i - k] + mirrored[radius + i + k])
        for i in range(n):
            out[i] /= total
    return result
