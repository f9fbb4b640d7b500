from typing import Any

import numpy as np
from numpy.typing import NDArray

from hazardry._util.arrays import Array, Indices

MOST_STRATA: int
PANEL_NODES: int
SAME_TIME: float

class KernelNodes:
    def __init__(self, family: str, low: float, high: float, nodes: Array, cut: float) -> None: ...

def available_paths() -> list[str]: ...
def current_path() -> str: ...
def use_path(name: str) -> None: ...
def pack_exits(times: Array, observed: NDArray[np.uint8]) -> NDArray[np.uint64]: ...
def sweep_exits(keys: NDArray[np.uint64]) -> tuple[Array, Array, Array]: ...
def sweep_general(
    keys: NDArray[np.uint64],
    exit_weights: Array | None,
    entries: Array,
    entry_weights: Array | None,
    squares: bool,
) -> tuple[Any, ...]: ...
def increments(
    times: Array, events: Array, squared: Array, at_risk: Array
) -> tuple[Array, Array, Array]: ...
def cumulative_search(amounts: Array, totals: Array, block: int, levels: Array) -> Indices: ...
def tally_cells(
    times: Array, events: Array, squared: Array, at_risk: Array, edges: Array
) -> Array: ...
def bracket_shares(
    lower: Array, upper: Array, weights: Array, increments: Array
) -> tuple[float, Array]: ...
def bracket_information(lower: Array, upper: Array, weights: Array, increments: Array) -> Array: ...
def exponentiate(logs: Array) -> None: ...
def interval_terms(
    places: Array, kinds: NDArray[np.uint8], own: Array, others: Array | None, sure: float = ...
) -> tuple[Array, Array]: ...
def isotonic(values: Array, weights: Array) -> Array: ...
def kernel_sums(
    nodes: KernelNodes,
    w: Array,
    v: Array,
    times: Array,
    bandwidths: Array,
    earlier_only: bool = ...,
) -> Array: ...
def compress(s: Array, w: Array, v: Array, bounds: Indices) -> Array: ...
def local_fits(
    nodes: KernelNodes,
    events: Array,
    exposure: Array,
    places: Array,
    bandwidths: Array,
    given_kernel: Array | None,
    times: Array,
    ridge: float,
    braked: bool = ...,
) -> Array: ...

class RiskRows:
    def __init__(
        self,
        x: Array,
        exits: Array,
        observed: NDArray[np.uint8],
        weights: Array,
        entries: Array | None,
        by_entry: Indices | None,
        strata: Indices,
        counted: bool,
    ) -> None: ...
    def cells(
        self,
        edges: Array,
        betas: Array,
        mean_risk: Array | None,
        details: Array | None,
        relative: Array | None = ...,
    ) -> tuple[Array, Array, Array, Array]: ...

class RateGrid:
    def __init__(self, rates: Array, ages: Array, years: Array) -> None: ...
    def follow(self, subjects: Array, times: Array) -> Array: ...
    def sums(
        self, subjects: Array, spans: Array, weights: Array, edges: Array
    ) -> tuple[Array, Array]: ...

def score_residuals(
    x: Array,
    betas: Array,
    cells: Indices,
    cell_ends: Indices,
    cumulative: Array,
    own: Array,
    rows: Indices,
    spans: Indices,
    weights: Array,
    clusters: Indices,
    count: int,
) -> Array: ...

class Search:
    def __init__(
        self,
        shapes: Array,
        means: Array,
        deviations: Array,
        log_priors: Array,
        kinds: Indices,
        neighbours: Indices,
        ranks: list[int],
        most_features: int,
    ) -> None: ...
    def observe(self, information: Array, pull: Array) -> None: ...
    def explore(self, basis: Array, log_prior: float, least: float) -> float: ...
    def results(self) -> tuple[Indices, Array, Array, Array, Array, Array, Array, Indices]: ...

def parabolas(lows: Array, highs: Array, log_means: Array, first: float, last: float) -> Array: ...
def moving_average(values: Array, deviation: float, reach: float) -> Array: ...
def decay(increments: Array) -> Array: ...
def carry(start: Array, factors: Array, additions: Array, values: Array) -> None: ...
def summed_squares(
    matrices: Array,
    changes: Array,
    edges: Indices,
    clusters: Indices,
    slopes: Array,
    read_at: Indices,
) -> Array: ...
