"""Small pieces of linear algebra."""

import numpy as np

from hazardry._util.arrays import Array


def scaled_inverse(matrix: Array) -> Array:
    """The inverse of a positive matrix whose diagonal may span many orders of magnitude."""
    scale = 1 / np.sqrt(np.abs(np.diag(matrix)))
    scales = np.outer(scale, scale)
    return np.asarray(np.linalg.inv(matrix * scales) * scales)


def positive_part(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray((vectors * np.maximum(values, 0.0)) @ vectors.T)


def hat_functions(x: Array, knots: Array) -> Array:
    """The matrix that joins values at the knots by lines, with a row for each x."""
    places = np.interp(x, knots, np.arange(len(knots)))
    hats = np.zeros((len(x), len(knots) + 1))
    rows = np.arange(len(x))
    before = places.astype(np.intp)
    hats[rows, before] = before + 1 - places
    hats[rows, before + 1] = places - before
    return hats[:, :-1]
