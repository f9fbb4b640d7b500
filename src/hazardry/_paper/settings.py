"""The constants that are still used after fitting, when results are asked for."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    """Each fit keeps its own, and is saved with them, so a change here leaves saved fits alone."""

    # The ridge penalty on a local fit's slope, in events. It tames fits that see few events, and
    # flattens them a little.
    slope_ridge: float = 0.3
    # Whether Newton's steps shorten when they turn back. Without that they can cycle.
    braked: bool = True
    # A local fit leaves out cells whose kernel weight is below exp(-local_cut) of the largest.
    local_cut: float = 14.0
    # The width of the cells for a fixed bandwidth, in kernel standard deviations.
    cell_width: float = 0.1
    # A kernel that shrinks to a point at time 0 holds no data near it. At a fixed bandwidth the
    # curve is held level until this many events have happened, or a tenth of them if that is fewer.
    first_events: int = 10
    # On rounded times no kernel is narrower than this many steps, or each would show as a spike.
    steps_resolved: float = 0.7
    # Ties could put the k-th neighbour at distance 0. It is at least this share of the range.
    least_distance: float = 1e-6
    # Bounds the skew of an interval whose estimate is far smaller than its standard deviation.
    largest_relative_sd: float = 10.0
    # The default's error is a mixture over models, whose tails are longer than the normal law's. So
    # its bands reach further beyond the limits for one time, by this share.
    band_tails: float = 0.7
    # Points for the length of the curve, in kernel widths, that a band has to cover.
    length_points: int = 200
    # Raw rates come in about √events intervals by default, within these limits.
    fewest_bins: int = 3
    most_bins: int = 30
