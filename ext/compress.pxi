# Compression: the events of a panel become weights on its Chebyshev nodes.

from libc.math cimport M_PI, cos

import numpy as np

PANEL_NODES = HZ_PANEL_NODES

# CHEBYSHEV[k][j] is T_k at node j, with the nodes in increasing order.
cdef double CHEBYSHEV[HZ_PANEL_NODES][HZ_PANEL_NODES]


cdef void tabulate_chebyshev() noexcept:
    cdef int k, j
    for k in range(HZ_PANEL_NODES):
        for j in range(HZ_PANEL_NODES):
            CHEBYSHEV[k][j] = cos(k * M_PI * (HZ_PANEL_NODES - j - 0.5) / HZ_PANEL_NODES)


tabulate_chebyshev()


def compress(
    const double[::1] s, const double[::1] w, const double[::1] v, const Py_ssize_t[::1] bounds
):
    """Nodes and two sets of weights that give the same sums as (s, w, v) for any function that
    is a polynomial of degree below PANEL_NODES on each panel s[bounds[p]:bounds[p + 1]].

    A panel with no more events than nodes is copied as it is. Otherwise, with the times scaled to
    x in [−1, 1] and the moments M_k = Σ w·T_k(x) of Chebyshev's polynomials, node j of the N gets

        (2/N)·(M_0/2 + Σ_{k ≥ 1} M_k·T_k(x_j))
    """
    cdef Py_ssize_t p, i, first, count
    cdef Py_ssize_t size = 0
    cdef Py_ssize_t n = s.shape[0]
    cdef Py_ssize_t panels = bounds.shape[0] - 1
    cdef int j, k
    cdef double centre, half, node_w, node_v
    cdef double moments[2 * HZ_PANEL_NODES]
    require(w.shape[0] == v.shape[0] == n, "nodes and weights differ in length")
    require(panels >= 0 and bounds[0] == 0 and bounds[panels] == n, "panels must cover the nodes")
    for p in range(panels):
        require(bounds[p] <= bounds[p + 1], "panel bounds must increase")
        size += min(bounds[p + 1] - bounds[p], <Py_ssize_t>HZ_PANEL_NODES)
    result = np.empty((3, size))
    cdef double[:, ::1] out = result
    with nogil:
        size = 0
        for p in range(panels):
            first = bounds[p]
            count = bounds[p + 1] - bounds[p]
            if count <= HZ_PANEL_NODES:
                for i in range(first, first + count):
                    out[0, size] = s[i]
                    out[1, size] = w[i]
                    out[2, size] = v[i]
                    size += 1
                continue
            half = 0.5 * (s[first + count - 1] - s[first])
            centre = s[first] + half
            path.chebyshev(&s[first], &w[first], &v[first], count, centre, half, moments)
            for j in range(HZ_PANEL_NODES):
                node_w = 0.5 * moments[0]
                node_v = 0.5 * moments[HZ_PANEL_NODES]
                for k in range(1, HZ_PANEL_NODES):
                    node_w += moments[k] * CHEBYSHEV[k][j]
                    node_v += moments[HZ_PANEL_NODES + k] * CHEBYSHEV[k][j]
                out[0, size] = centre + half * CHEBYSHEV[1][j]
                out[1, size] = node_w * 2 / HZ_PANEL_NODES
                out[2, size] = node_v * 2 / HZ_PANEL_NODES
                size += 1
    return result
