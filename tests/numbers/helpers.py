import numpy as np
from scipy.integrate import cumulative_trapezoid

from hazardry._numbers import quantities

QUANTITIES = [quantity.name for quantity in quantities.QUANTITIES]


def at_for(quantity, times=(3.0, 6.0)):
    return [0.3, 0.5] if quantity == "quantile" else list(times)


def numbers(table):
    return table[["estimate", "lower", "upper"]].to_numpy().T


def by_integration(times, hazards, weights, quantity, at, given):
    """From `hazards`, shaped (causes, rows, times), on a fine grid that holds `given`."""
    each = np.exp(-cumulative_trapezoid(hazards.sum(axis=0), times, initial=0))
    survival, density = weights @ each, weights @ (each * hazards)
    later = times >= given - 1e-9
    times, density = times[later], density[:, later] / survival[later][0]
    survival = survival[later] / survival[later][0]
    if quantity == "quantile":
        return np.interp(at, 1 - survival, times)
    area, incidence, total = (
        cumulative_trapezoid(x, times, initial=0) for x in (survival, density, density / survival)
    )
    curves = {"hazard": density / survival, "cumulative_hazard": total, "survival": [survival]}
    curves |= {"restricted_mean": [area], "incidence": incidence}
    curves["average_hazard"] = incidence / np.maximum(area, 1e-300)
    return np.concatenate([np.interp(at, times, x) for x in curves[quantity]])


def constant_truth(quantity, rate, at, given=0.0):
    at = np.asarray(at, float)
    chance = -np.expm1(-rate * (at - given))
    if quantity == "quantile":
        return given - np.log1p(-at) / rate
    truths = {"cumulative_hazard": rate * (at - given), "survival": 1 - chance, "incidence": chance}
    rates = dict.fromkeys(("hazard", "average_hazard"), np.full(at.shape, rate))
    return (truths | rates | {"restricted_mean": chance / rate})[quantity]
