import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest

from benchmarks.scripts.contrasts import accuracy
from hazardry import HazardGroups, HazardWarning, fit_causes, fit_groups
from hazardry.simulation import simulate
from tests.helpers import fitted, hazard

FRAME = pd.concat(
    simulate(rate, 600, censoring=0.2, seed=rate).assign(arm=arm, site=np.arange(600) % 2)
    for rate, arm in ((2, "$b$"), (1, "_a"))
)
GROUPS = fit_groups(FRAME, "duration", "event", by="arm", time_unit="years")


def test_each_group_is_fitted_as_if_alone():
    alone = FRAME[FRAME.arm == "_a"]
    np.testing.assert_array_equal(hazard(GROUPS["_a"]), hazard(fitted(alone.duration, alone.event)))
    table = GROUPS.to_frame([0.1, 0.5], per=10)
    assert list(table) == ["arm", "time", "hazard", "lower", "upper", "bandwidth"]
    np.testing.assert_allclose(
        table.query("arm == '_a'").hazard, 10 * GROUPS["_a"].predict([0.1, 0.5])
    )
    assert GROUPS.summary.subjects.to_dict() == {"$b$": 600, "_a": 600}
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(GROUPS)).ratio(), GROUPS.ratio())


def test_ways_to_group():
    ordered = FRAME.assign(arm=pd.Categorical(FRAME.arm, ["unused", "_a", "$b$"]))
    assert list(fit_groups(ordered, "duration", by="arm")) == ["_a", "$b$"]
    both = fit_groups(pl.from_pandas(FRAME), "duration", by=["arm", "site"], bandwidth=0.1)
    assert list(both) == [("$b$", 0), ("$b$", 1), ("_a", 0), ("_a", 1)]
    assert both.to_frame([1])["arm, site"].tolist() == list(both)
    with pytest.raises(ValueError, match="name two different groups"):
        both.ratio()


def test_a_group_without_events_is_named_and_stops_nothing():
    frame = FRAME.assign(event=FRAME.event & (FRAME.arm == "$b$"))
    with pytest.warns(HazardWarning, match="arm _a -- there are no events"):
        groups = fit_groups(frame, "duration", "event", by="arm")
    ratio = groups.ratio(times=[0.3])
    assert ratio.ratio[0] == ratio.lower[0] == 0 < ratio.upper[0] < 0.1


def test_causes():
    cause = np.where(FRAME.event, np.where(FRAME.site, "pump", "seal"), "running")
    causes = fit_causes(FRAME.assign(cause=cause), "duration", "cause", censored="running")
    expected = fitted(FRAME.duration, cause, event_of_interest="seal")
    assert list(causes) == ["pump", "seal"]
    np.testing.assert_array_equal(hazard(causes["seal"]), hazard(expected))
    with pytest.raises(ValueError, match="censored=0 is not among the codes 'pump'"):
        fit_causes(FRAME.assign(cause=cause), "duration", "cause")


def test_contrasts():
    times = [0.2, 0.6]
    a, b = (GROUPS[arm].predict(times).to_numpy() for arm in GROUPS)
    ratio, inverse = GROUPS.ratio(times=times), GROUPS.ratio("$b$", times=times)
    np.testing.assert_allclose(ratio.ratio, 0.5, rtol=0.1)
    np.testing.assert_allclose(ratio.lower, 1 / inverse.upper)
    np.testing.assert_allclose(
        GROUPS.difference(times=times, per=5).difference, 5 * (b - a), rtol=0.05
    )
    band, pointwise = GROUPS.ratio(band=True), GROUPS.ratio()
    assert ((band.lower < pointwise.lower) & (pointwise.upper < band.upper)).all()


@pytest.mark.simulation
@pytest.mark.parametrize("pair", ["proportional", "crossing"])
def test_coverage_of_contrasts(pair):
    shares = accuracy((pair, 1000), 40)
    assert min(shares["ratio"], shares["difference"]) > 0.95
    assert min(shares["ratio band"], shares["difference band"]) >= 0.95
    assert shares["ratio error"] < (0.5 if pair == "proportional" else 1.4)
    assert shares["no flat line fits"] == pytest.approx(float(pair == "crossing"), abs=0.05)


def test_plots(ax):
    GROUPS.plot(ax, color=["red", "blue"], per=1000).figure.canvas.draw()
    assert [line.get_color() for line in ax.lines] == ["red", "blue"]
    assert ax.get_legend().get_title().get_text() == "arm"
    assert [text.get_text() for text in ax.texts].count("600") == 2
    ax.clear()
    assert GROUPS.plot_ratio(ax=ax, band=True).get_yscale() == "log"
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), GROUPS.ratio().ratio)
    ax.clear()
    assert GROUPS.plot_difference(ax=ax).get_ylim()[0] < GROUPS.difference().difference.min() < 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit_groups(FRAME, "time", by="arm"), "'time' is not the name of a column"),
        (lambda: fit_groups(FRAME, FRAME.duration, by="arm"), "a Series is not the name"),
        (lambda: fit_groups(FRAME, "duration", by="duration"), "limit is 100 groups"),
        (lambda: fit_groups(FRAME.assign(arm=None), "duration", by="arm"), "by='arm' is missing"),
        (lambda: fit_groups(FRAME, "duration", by="arm", bandwith=1), "Did you mean 'bandwidth'"),
        (
            lambda: HazardGroups({1: GROUPS["_a"], 2: fitted(FRAME.duration, time_unit="d")}),
            "units",
        ),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
